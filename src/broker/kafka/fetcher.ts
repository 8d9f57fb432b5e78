import { setImmediate } from 'node:timers/promises';
import { Notifier } from '../../async/deferred.js';
import { sleep } from '../../async/time.js';
import { OutageReport } from '../../telemetry/outage.js';
import type { ReaderOptions } from '../port.js';
import { byTopic, EARLIEST, errorFromCode } from './api.js';
import { type Cluster, retryDelay } from './cluster.js';
import type { Connection } from './connection.js';
import { KafkaFeed } from './feed.js';
import { offsetsAt } from './list-offsets.js';
import { type FetchedPartition, fetch } from './record-api.js';

const MAX_PARTITION_BYTES = 512 * 1024;
const MAX_FETCH_BYTES = 8 * 1024 * 1024;
const LONG_WAIT_MS = 500;
/** While a partition is left out of a fetch, the fetch must come back soon for it to rejoin (tulios/kafkajs#806). */
const SHORT_WAIT_MS = 20;

/**
 * Keeps feeds filled, with one loop for each broker. No loop waits for a reader (tulios/kafkajs#1732).
 *
 * A feed's offsets only rise. When its partition is deleted or loses records from its end, the feed ends, and what
 * takes its place is a new one.
 */
export class Fetcher {
  readonly #cluster: Cluster;
  readonly #options: ReaderOptions;
  readonly #onDeleted: () => void;
  readonly #feeds = new Map<string, KafkaFeed>();
  readonly #connections = new Map<number, Connection>();
  readonly #changes = new Notifier();
  readonly #outage: OutageReport;
  #closed = false;

  /** `onDeleted` is called after a feed has ended because its partition no longer exists. */
  constructor(cluster: Cluster, options: ReaderOptions, onDeleted = (): void => {}) {
    this.#cluster = cluster;
    this.#options = options;
    this.#onDeleted = onDeleted;
    this.#outage = new OutageReport('Kafka to give records', cluster.log);
  }

  get feeds(): KafkaFeed[] {
    return [...this.#feeds.values()];
  }

  /** Gives the reader a feed of this partition, unless it has one. Without an offset, it starts from the earliest. */
  open(topic: string, partition: number, offset?: number): void {
    if (this.#closed || this.#find(topic, partition)) return;
    const feed = new KafkaFeed(topic, partition, offset, this.#options.limits);
    this.#feeds.set(`${partition}:${topic}`, feed);
    feed.onHungry = (): void => this.#changes.notify();
    void this.#locate(feed);
    this.#options.onFeed(feed);
  }

  remove(feed: KafkaFeed): void {
    if (feed.ended.aborted) return;
    this.#feeds.delete(`${feed.partition}:${feed.topic}`);
    feed.end();
    this.#changes.notify();
  }

  close(): void {
    this.#closed = true;
    for (const feed of this.feeds) this.remove(feed);
    for (const connection of this.#connections.values()) connection.close();
  }

  #find(topic: string, partition: number): KafkaFeed | undefined {
    return this.#feeds.get(`${partition}:${topic}`);
  }

  /** Each feed backs off by itself, so one that keeps failing neither slows the others nor is hurried by them. */
  async #locate(feed: KafkaFeed): Promise<void> {
    const { topic, partition, ended } = feed;
    if (feed.failures > 0) await sleep(retryDelay(feed.failures), ended);
    // It rejects only when the cluster is closed.
    const state = ended.aborted ? undefined : await this.#cluster.describe(topic).catch(() => undefined);
    if (state === undefined || ended.aborted) return;
    if (state === 'missing' || (typeof state !== 'string' && partition >= state.length)) {
      this.#cluster.log.warn({ topic, partition }, 'a partition that was being read no longer exists');
      this.remove(feed);
      this.#onDeleted();
      return;
    }
    feed.leader = typeof state === 'string' ? undefined : state[partition];
    if (feed.leader !== undefined) this.#serve(feed.leader);
    else
      this.#lose(feed, `${topic} partition ${partition} is ${typeof state === 'string' ? state : 'without a leader'}`);
  }

  #serve(node: number): void {
    this.#changes.notify();
    if (this.#connections.has(node)) return;
    const connection = this.#cluster.openNode(node);
    this.#connections.set(node, connection);
    void this.#fetchFrom(node, connection);
  }

  async #fetchFrom(node: number, connection: Connection): Promise<void> {
    // The feeds of one lookup arrive one by one, and those that miss a fetch wait for its end.
    await setImmediate();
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
        if (!this.#cluster.leadsTo(connection, node)) throw new Error(`broker ${node} has left its address`);
        if (hungry.some((feed) => feed.outOfRange)) await this.#reset(connection, hungry);
        else await this.#fetch(connection, hungry, hungry.length === feeds.length ? LONG_WAIT_MS : SHORT_WAIT_MS);
      } catch (error) {
        for (const feed of led()) this.#lose(feed, error);
      }
    }
    this.#connections.delete(node);
    connection.close();
  }

  async #fetch(connection: Connection, feeds: KafkaFeed[], waitMs: number): Promise<void> {
    const wanted = byTopic(feeds, ({ fetchOffset }) => ({ fetchOffset, maxBytes: MAX_PARTITION_BYTES }));
    const { topics } = await connection.send(fetch(wanted, MAX_FETCH_BYTES, waitMs));
    const asked = new Set(feeds);
    for (const { topic, partitions } of topics) {
      for (const fetched of partitions) {
        const feed = this.#find(topic, fetched.partition);
        if (feed && asked.has(feed)) this.#deliver(feed, fetched);
      }
    }
    if (this.feeds.every((feed) => feed.failures === 0)) this.#outage.worked();
  }

  #deliver(feed: KafkaFeed, { errorCode, batches, aborted }: FetchedPartition): void {
    if (errorCode === 0) {
      feed.failures = 0;
      if (batches?.length) feed.receive(batches, aborted);
      return;
    }
    const error = errorFromCode(errorCode);
    if (error.type === 'OFFSET_OUT_OF_RANGE') feed.outOfRange = true;
    else this.#lose(feed, `${feed.topic} partition ${feed.partition}: ${error.message}`);
  }

  /** Always to the earliest offset: a command that is read twice is known by its id, and one that is skipped is lost. */
  async #reset(connection: Connection, feeds: KafkaFeed[]): Promise<void> {
    const misplaced = feeds.filter((feed) => feed.outOfRange);
    for (const [feed, earliest] of await offsetsAt(connection, misplaced, EARLIEST)) {
      if (feed.ended.aborted) continue;
      const { topic, partition, fetchOffset: offset } = feed;
      const fields = { topic, partition, offset, earliest };
      if (earliest < offset) {
        this.#cluster.log.warn(fields, 'a partition now ends before what was read of it: reading it from its start');
        this.remove(feed);
        this.open(topic, partition);
      } else {
        const isNew = offset === 0 && feed.committed < 0;
        if (!isNew) this.#cluster.log.warn(fields, 'Kafka deleted records before they were read');
        feed.skipTo(earliest);
      }
    }
  }

  #lose(feed: KafkaFeed, error: unknown): void {
    feed.leader = undefined;
    feed.failures++;
    this.#outage.failed(error);
    this.#cluster.doubt();
    void this.#locate(feed);
  }
}
