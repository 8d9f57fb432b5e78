import { Notifier } from '../../async/deferred.js';
import { sharedAbortController, sleep } from '../../async/time.js';
import { OutageReport } from '../../telemetry/outage.js';
import { byTopic, EARLIEST, errorFromCode, listOffsets, READ_COMMITTED } from './api.js';
import { type Cluster, retryDelay } from './cluster.js';
import type { Connection } from './connection.js';
import type { KafkaFeed } from './feed.js';
import { type FetchedPartition, fetch } from './record-api.js';

const MAX_PARTITION_BYTES = 512 * 1024;
const MAX_FETCH_BYTES = 8 * 1024 * 1024;
const LONG_WAIT_MS = 500;
/** While a partition is left out of a fetch, the fetch must come back soon for it to rejoin (tulios/kafkajs#806). */
const SHORT_WAIT_MS = 20;

/** Sets each feed's `fetchOffset` to the offset at `timestamp`. The connection must be to their leader. */
export async function seek(connection: Connection, feeds: readonly KafkaFeed[], timestamp: number): Promise<void> {
  const topics = byTopic(feeds, () => ({ timestamp }));
  const { responses } = await connection.send(listOffsets({ isolationLevel: READ_COMMITTED, topics }));
  for (const feed of feeds) {
    const found = responses
      .find(({ topic }) => topic === feed.topic)
      ?.partitions.find(({ partition }) => partition === feed.partition);
    if (!found) throw new Error(`Kafka gave no offset for ${feed.topic} partition ${feed.partition}`);
    feed.fetchOffset = Number(found.offset);
  }
}

/** Keeps feeds filled, with one loop for each broker. No loop waits for a reader (tulios/kafkajs#1732). */
export class Fetcher {
  readonly #cluster: Cluster;
  readonly #feeds = new Map<string, KafkaFeed>();
  readonly #connections = new Map<number, Connection>();
  readonly #changes = new Notifier();
  readonly #closing = sharedAbortController();
  readonly #outage: OutageReport;
  #locating = false;
  #failures = 0;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    this.#outage = new OutageReport('Kafka to give records', cluster.log);
  }

  get feeds(): KafkaFeed[] {
    return [...this.#feeds.values()];
  }

  find(topic: string, partition: number): KafkaFeed | undefined {
    return this.#feeds.get(`${partition}:${topic}`);
  }

  add(feed: KafkaFeed): void {
    this.#feeds.set(`${feed.partition}:${feed.topic}`, feed);
    feed.onHungry = (): void => this.#changes.notify();
    this.#findLeaders();
  }

  remove(feed: KafkaFeed): void {
    this.#feeds.delete(`${feed.partition}:${feed.topic}`);
    feed.end();
    this.#changes.notify();
  }

  close(): void {
    this.#closing.abort();
    for (const feed of this.feeds) this.remove(feed);
    for (const connection of this.#connections.values()) connection.close();
  }

  #findLeaders(): void {
    if (this.#locating) return;
    this.#locating = true;
    // It rejects only when the cluster is closed.
    this.#locate().catch(() => {});
  }

  async #locate(): Promise<void> {
    for (let lost = this.#leaderless(); lost.length > 0; lost = this.#leaderless()) {
      if (this.#failures > 0) await sleep(retryDelay(this.#failures), this.#closing.signal);
      await Promise.all(
        lost.map(async (feed) => {
          const state = await this.#cluster.describe(feed.topic);
          // If the topic comes back it is a new one, with new offsets.
          if (state === 'missing' && this.#failures > 3) feed.fetchOffset = undefined;
          feed.leader = typeof state === 'string' ? undefined : state[feed.partition];
          if (feed.leader !== undefined) this.#serve(feed.leader);
          else
            this.#outage.failed(
              `${feed.topic} partition ${feed.partition} is ${typeof state === 'string' ? state : 'without a leader'}`,
            );
        }),
      );
      if (this.#leaderless().length > 0) this.#failures++;
      this.#changes.notify();
    }
    this.#locating = false;
  }

  #leaderless(): KafkaFeed[] {
    return this.feeds.filter((feed) => feed.leader === undefined);
  }

  #serve(node: number): void {
    if (this.#connections.has(node) || this.#closing.signal.aborted) return;
    const connection = this.#cluster.openNode(node);
    this.#connections.set(node, connection);
    void this.#fetchFrom(node, connection);
  }

  async #fetchFrom(node: number, connection: Connection): Promise<void> {
    const led = (): KafkaFeed[] => this.feeds.filter((feed) => feed.leader === node && !feed.stopped);
    for (let feeds = led(), round = 0; feeds.length > 0; feeds = led(), round++) {
      const hungry = feeds.filter((feed) => feed.hungry);
      if (hungry.length === 0) {
        await this.#changes.next();
        continue;
      }
      // The broker fills a response in the order of the request, so the partitions take turns at being first.
      hungry.push(...hungry.splice(0, round % hungry.length));
      try {
        await this.#fetch(connection, hungry, hungry.length === feeds.length ? LONG_WAIT_MS : SHORT_WAIT_MS);
      } catch (error) {
        this.#lose(led(), error);
      }
    }
    this.#connections.delete(node);
    connection.close();
  }

  async #fetch(connection: Connection, feeds: KafkaFeed[], waitMs: number): Promise<void> {
    const unplaced = feeds.filter((feed) => feed.fetchOffset === undefined);
    if (unplaced.length > 0) await seek(connection, unplaced, EARLIEST);
    const wanted = byTopic(feeds, (feed) => ({ fetchOffset: feed.fetchOffset ?? 0, maxBytes: MAX_PARTITION_BYTES }));
    const { topics } = await connection.send(fetch(wanted, MAX_FETCH_BYTES, waitMs));
    const asked = new Set(feeds);
    for (const { topic, partitions } of topics) {
      for (const fetched of partitions) {
        const feed = this.find(topic, fetched.partition);
        if (feed && asked.has(feed)) this.#deliver(feed, fetched);
      }
    }
    if (!this.#locating) {
      this.#failures = 0;
      this.#outage.worked();
    }
  }

  #deliver(feed: KafkaFeed, { errorCode, batches, aborted }: FetchedPartition): void {
    if (errorCode === 0) {
      if (batches?.length) feed.receive(batches, aborted);
      return;
    }
    const error = errorFromCode(errorCode);
    if (error.type === 'OFFSET_OUT_OF_RANGE') {
      const { topic, partition, fetchOffset: offset } = feed;
      this.#cluster.log.warn(
        { topic, partition, offset },
        'Kafka no longer has this offset: reading from the earliest that it has',
      );
      feed.fetchOffset = undefined;
    } else {
      this.#lose([feed], error);
    }
  }

  #lose(feeds: KafkaFeed[], error: unknown): void {
    if (feeds.length === 0) return;
    for (const feed of feeds) feed.leader = undefined;
    this.#failures++;
    this.#outage.failed(error);
    this.#findLeaders();
  }
}
