import type { MemoryBroker } from '../../src/broker/memory/memory-broker.js';
import type { Feed } from '../../src/broker/port.js';
import { readParkingRecord } from '../../src/parking/record.js';

/** One time that a record of the command topic was parked. */
export interface Parking {
  /** Its place in the plan. */
  readonly record: number;
  readonly delayed: boolean;
  /** It has a tombstone. */
  ended: boolean;
}

/** Gives the function that says what has been parked so far. What came after a successor's fence does not count. */
export async function watchParking(broker: MemoryBroker, topic: string): Promise<() => Parking[]> {
  const feeds: Feed[] = [];
  const fences = new Map<number, number>();
  const parkings = new Map<string, Parking>();
  await broker.tail({
    topics: [topic],
    limits: { maxHeaders: 1, maxBatchBytes: 0 },
    onFeed: (feed) => feeds.push(feed),
  });
  return () => {
    for (const stored of feeds.flatMap((feed) => feed.take(Infinity, Infinity))) {
      const found = readParkingRecord(stored);
      const fence = fences.get(stored.partition) ?? -1;
      const key = `${stored.partition} ${stored.key}`;
      if (found?.kind === 'fence') fences.set(stored.partition, Math.max(fence, found.epoch));
      if (found?.kind === 'end') Object.assign(parkings.get(key) ?? {}, { ended: true });
      if (found?.kind !== 'command' || found.epoch < fence) continue;
      const record = Number(JSON.parse(String(stored.value)).correlation_id);
      parkings.set(key, { record, delayed: found.name.startsWith('d'), ended: false });
    }
    return [...parkings.values()];
  };
}
