import { sleep } from '../../async/time.js';
import type { Clock } from '../../ledger/sorted-sets.js';
import { indexKey, progressIn } from '../../parking/index-layout.js';
import { PAST_THE_END, ParkedIndex } from '../../parking/parked-index.js';
import { parkingStoresOf } from '../../parking/parking.js';
import { parkingPartitionOf, readParkingRecord } from '../../parking/record.js';
import { MIB } from '../../settings/limits.js';
import type { ServiceConnections } from '../service-connections.js';

/** A worker indexes a record within this time of writing it. */
const INDEXING_MS = 2000;
const RECHECK_MS = 100;

export interface ParkedIndexes {
  /** One for each command partition that has somewhere to park. None if there is no parking topic. */
  readonly indexes: readonly ParkedIndex[];
  readonly clock: Clock;
}

/** This user may not see what is parked. The message has the remedy. */
export class ParkingHidden extends Error {}

export async function openIndexes(connections: ServiceConnections): Promise<ParkedIndexes> {
  const { settings } = connections;
  const [admin, broker, { sets, clock }] = await Promise.all([
    connections.brokerAdmin(),
    connections.broker(),
    connections.redis(),
  ]);
  const stores = parkingStoresOf(broker, sets, settings);
  const { parkingTopic } = stores;
  const state = await connections.inTime('Kafka', admin.partitions(parkingTopic));
  if (state === 'missing') return { indexes: [], clock };
  if (state === 'forbidden' || !(await connections.inTime('Kafka', admin.mayRead(parkingTopic))))
    throw new ParkingHidden(`Kafka does not let this client read the topic ${parkingTopic}: give it the ACL Read`);
  const unusable = await connections.inTime('Redis', sets.whyUnusable(indexKey(settings.namespace, 'probe')));
  if (unusable) throw new ParkingHidden(unusable);
  const indexesOf = async (topic: string): Promise<ParkedIndex[]> => {
    const count = await connections.inTime('Kafka', admin.partitions(topic));
    const length = typeof count === 'number' ? count : 0;
    return Array.from({ length }, (_, partition) => new ParkedIndex(stores, topic, partition));
  };
  const all = (await Promise.all(settings.topics.map(indexesOf))).flat();
  return { indexes: all.filter(({ partition }) => parkingPartitionOf(partition) < state), clock };
}

/** Whether the parking topic has a command that the index lacks, and no worker is about to add. */
async function isBehind(index: ParkedIndex): Promise<boolean> {
  const { end, topicId = '' } = await index.page(PAST_THE_END, 0);
  const indexed = async (): Promise<number> => {
    const progress = progressIn((await index.call({})).version);
    return progress.topicId === topicId ? progress.indexed : 0;
  };
  const giveUpAt = performance.now() + INDEXING_MS;
  for (let from = await indexed(); from < end; ) {
    const page = await index.page(from, MIB);
    const lacking = page.records.find((record) => {
      const found = readParkingRecord(record);
      return record.offset < end && found?.kind === 'command' && found.topic === index.topic;
    });
    if (lacking) {
      if (performance.now() > giveUpAt) return true;
      await sleep(RECHECK_MS);
    } else if (page.next >= page.end) {
      return false;
    }
    from = Math.max(lacking?.offset ?? page.next, await indexed());
  }
  return false;
}

/** Set if what the indexes say may not be all, as after a loss of Redis while no worker runs. */
export async function whyIncomplete(indexes: readonly ParkedIndex[]): Promise<string | undefined> {
  const answers = await Promise.all(indexes.map(isBehind));
  const behind = indexes.filter((_, place) => answers[place]);
  const [first] = behind;
  if (!first) return undefined;
  const more = behind.length > 1 ? ` and ${behind.length - 1} more` : '';
  return `more may be parked than is shown: the index in Redis is behind the parking topic for ${first.topic} partition ${first.partition}${more}. A running worker catches it up`;
}
