import type { Broker, Bytes, OutgoingRecord } from '../../src/broker/port.js';

export const numbers = (count: number, from = 0): string[] => Array.from({ length: count }, (_, n) => `${from + n}`);

export function publish(broker: Broker, topic: string, value: Bytes | null, rest: Partial<OutgoingRecord> = {}) {
  return broker.publish({ topic, key: null, value, headers: [], ...rest });
}

/** All in one turn of the event loop. */
export async function publishAll(broker: Broker, topic: string, values: Bytes[], rest: Partial<OutgoingRecord> = {}) {
  await Promise.all(values.map((value) => publish(broker, topic, value, rest)));
}
