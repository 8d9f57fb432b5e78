import { sleep } from '../../async/time.js';
import type { Reader, ReaderOptions } from '../port.js';
import { LATEST } from './api.js';
import type { Cluster } from './cluster.js';
import { KafkaFeed } from './feed.js';
import { Fetcher, seek } from './fetcher.js';

const NEW_PARTITION_CHECK_MS = 2000;

async function feedsAtEnd(cluster: Cluster, topic: string, options: ReaderOptions): Promise<KafkaFeed[]> {
  const leaders = await cluster.describe(topic);
  if (typeof leaders === 'string') throw new Error(`the topic ${topic} is ${leaders}`);
  const feeds = leaders.map((_, partition) => new KafkaFeed(topic, partition, undefined, options.limits));
  for (const leader of new Set(leaders)) {
    if (leader === undefined) throw new Error(`a partition of ${topic} has no leader`);
    const connection = cluster.openNode(leader);
    const led = feeds.filter((feed) => leaders[feed.partition] === leader);
    await seek(connection, led, LATEST).finally(() => connection.close());
  }
  return feeds;
}

/**
 * Reads every partition from its end, with no group: there is no join to wait for, and any number of readers see
 * every record (spring-projects/spring-kafka#2318, nestjs/nest#2984).
 */
export async function tail(cluster: Cluster, options: ReaderOptions): Promise<Reader> {
  const found = await Promise.all(
    options.topics.map((topic) => cluster.persist(() => feedsAtEnd(cluster, topic, options))),
  );
  const fetcher = new Fetcher(cluster);
  const closing = new AbortController();
  const add = (feed: KafkaFeed): void => {
    fetcher.add(feed);
    options.onFeed(feed);
  };
  found.flat().forEach(add);

  const watchForPartitions = async (): Promise<void> => {
    while (!closing.signal.aborted) {
      for (const topic of options.topics) {
        const leaders = await cluster.describe(topic);
        if (typeof leaders === 'string' || closing.signal.aborted) continue;
        for (const partition of leaders.keys()) {
          if (!fetcher.find(topic, partition)) add(new KafkaFeed(topic, partition, undefined, options.limits));
        }
      }
      await sleep(NEW_PARTITION_CHECK_MS, closing.signal);
    }
  };
  // It rejects only when the cluster is closed.
  watchForPartitions().catch(() => {});

  return {
    async close(): Promise<void> {
      closing.abort();
      fetcher.close();
    },
  };
}
