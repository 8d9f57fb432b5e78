import { endsWithin } from '../../async/time.js';
import type { Range } from '../admin-port.js';
import type { Feed, IncomingRecord, ReadLimits } from '../port.js';
import { layoutOf, offsetsOf } from './admin.js';
import { EARLIEST, LATEST } from './api.js';
import type { Cluster } from './cluster.js';
import { Fetcher } from './fetcher.js';

const PAGE_RECORDS = 500;
const PAGE_BYTES = 1024 * 1024;
const END_CHECK_MS = 2000;

/** What each partition holds now, or all from its first record whose time is at least `since`. */
export async function rangesOf(cluster: Cluster, topic: string, since?: number): Promise<Range[]> {
  const { id: topicId, leaders } = await layoutOf(cluster, topic);
  const starts = await offsetsOf(cluster, topic, leaders, since === undefined ? EARLIEST : Math.max(0, since));
  const ends = await offsetsOf(cluster, topic, leaders, LATEST);
  return leaders.map((_, partition) => {
    const [from, to] = [starts[partition], ends[partition]];
    if (from === undefined || to === undefined) throw new Error(`${topic} partition ${partition} has no leader`);
    return { topic, partition, from: from < 0 ? to : from, to, topicId };
  });
}

/**
 * Reads a range outside any group, a page at a time, and fetches only a little ahead. `onPassed` is told how many
 * offsets each page covers. Throws at a batch that cannot be opened.
 */
export async function* readRange(
  cluster: Cluster,
  { topic, partition, from, to, topicId }: Range,
  limits: ReadLimits,
  onPassed: (offsets: number) => void,
  signal?: AbortSignal,
): AsyncGenerator<IncomingRecord[]> {
  signal?.throwIfAborted();
  if (from >= to) return;
  const feeds: Feed[] = [];
  const fetcher = new Fetcher(cluster, { topics: [topic], limits, onFeed: (feed) => feeds.push(feed) });
  fetcher.open({ topic, partition }, { offset: from, topicId });
  const feed = feeds[0] as Feed;
  const stop = (): void => fetcher.close();
  signal?.addEventListener('abort', stop);
  try {
    for (let passed = from; passed < to; passed = feed.position) {
      const ready = feed.ready();
      while (!(await endsWithin(END_CHECK_MS, ready))) {
        // A partition that has lost its last records would be waited for until new ones took their offsets.
        const ranges = await rangesOf(cluster, topic).catch(() => []);
        cluster.closed.throwIfAborted();
        if ((ranges[partition]?.to ?? to) < to) fetcher.close();
      }
      signal?.throwIfAborted();
      if (feed.ended.aborted) throw new Error(`${topic} partition ${partition} was deleted or cut while it was read`);
      yield feed.take(PAGE_RECORDS, PAGE_BYTES).filter(({ offset }) => offset < to);
      onPassed(Math.min(to, feed.position) - passed);
    }
  } finally {
    signal?.removeEventListener('abort', stop);
    fetcher.close();
  }
}
