import { sleep } from '../../async/time.js';
import type { Reader, ReaderOptions } from '../port.js';
import { LATEST } from './api.js';
import type { Cluster } from './cluster.js';
import { Fetcher } from './fetcher.js';
import { offsetsAt, type Place } from './list-offsets.js';

const NEW_PARTITION_CHECK_MS = 2000;

async function endsOf(cluster: Cluster, topic: string): Promise<[Place, number][]> {
  const leaders = await cluster.describe(topic);
  // Whatever it holds when it appears was published after now.
  if (leaders === 'missing') return [];
  if (typeof leaders === 'string') throw new Error(`the topic ${topic} is ${leaders}`);
  const places = leaders.map((leader, partition) => ({ topic, partition, leader }));
  const ends: [Place, number][] = [];
  for (const leader of new Set(leaders)) {
    if (leader === undefined) throw new Error(`a partition of ${topic} has no leader`);
    const connection = cluster.openNode(leader);
    const led = places.filter((place) => place.leader === leader);
    ends.push(...(await offsetsAt(connection, led, LATEST).finally(connection.close)));
  }
  return ends;
}

async function endsWhenServed(cluster: Cluster, topic: string): Promise<[Place, number][]> {
  if ((await cluster.describe(topic)) === 'forbidden')
    throw new Error(`Kafka does not let this client use the topic ${topic}: check its ACLs`);
  return cluster.persist(() => endsOf(cluster, topic));
}

/**
 * Reads every partition from its end, with no group: there is no join to wait for, and any number of readers see
 * every record (spring-projects/spring-kafka#2318, nestjs/nest#2984).
 */
export async function tail(cluster: Cluster, options: ReaderOptions): Promise<Reader> {
  const ends = await Promise.all(options.topics.map((topic) => endsWhenServed(cluster, topic)));
  cluster.closed.throwIfAborted();
  const fetcher = new Fetcher(cluster, options);
  const closing = new AbortController();
  const close = (): void => {
    cluster.closed.removeEventListener('abort', close);
    closing.abort();
    fetcher.close();
  };
  cluster.closed.addEventListener('abort', close);
  for (const [{ topic, partition }, offset] of ends.flat()) fetcher.open(topic, partition, offset);

  const watchForPartitions = async (): Promise<void> => {
    while (!closing.signal.aborted) {
      for (const topic of options.topics) {
        const leaders = await cluster.describe(topic);
        if (typeof leaders !== 'string') for (const partition of leaders.keys()) fetcher.open(topic, partition);
      }
      await sleep(NEW_PARTITION_CHECK_MS, closing.signal);
    }
  };
  // It rejects only when the cluster is closed.
  watchForPartitions().catch(() => {});

  return { close: async () => close() };
}
