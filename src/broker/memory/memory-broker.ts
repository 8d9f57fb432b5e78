import { randomUUID } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { Notifier } from '../../async/deferred.js';
import { quote } from '../../protocol/text.js';
import { isTopicName, TOPIC_NAME_RULE } from '../../protocol/topics.js';
import { MIB } from '../../settings/limits.js';
import type { BrokerAdmin } from '../admin-port.js';
import { missingProblem, partitionsProblem, policyProblem, WRAPPING_BYTES } from '../compacted-topics.js';
import { partitionOf } from '../partitioner.js';
import {
  type Broker,
  type Bytes,
  type Cancellation,
  type CompactedTopic,
  type GroupMember,
  type GroupOptions,
  type Header,
  type IncomingRecord,
  type OnPublished,
  type OutgoingRecord,
  type Page,
  type PartitionLag,
  type Reader,
  type ReaderOptions,
  type ReadLimits,
  Undeliverable,
} from '../port.js';
import { memoryAdmin } from './memory-admin.js';
import { MemoryFeed, type MemoryPartition } from './memory-feed.js';

/** About Kafka's default `max.message.bytes`. */
const MAX_RECORD_BYTES = MIB;

interface Member {
  readonly options: GroupOptions;
  readonly feeds: Set<MemoryFeed>;
}

const toBuffer = (bytes: Bytes | null): Buffer | null => (bytes === null ? null : Buffer.from(bytes));

/** Topics and groups in this process, shared by every worker and client that is given it. It keeps every record. */
export class MemoryBroker implements Broker {
  readonly #topics = new Map<string, MemoryPartition[]>();
  readonly #compacted = new Set<string>();
  /** Stands for each topic's id, since none is ever made again. */
  readonly #id = randomUUID();
  readonly #members = new Set<Member>();
  /** What each open tail does about a new topic. */
  readonly #tails = new Set<(topic: string) => void>();
  #unkeyed = 0;

  readonly admin: BrokerAdmin = memoryAdmin(this, this.#topics, (group) =>
    [...this.#members]
      .filter(({ options }) => options.group === group)
      .map(({ options, feeds }, at) => {
        const held = (topic: string): number[] =>
          [...feeds].flatMap((feed) => (feed.topic === topic ? feed.partition : []));
        const assignment = new Map(options.topics.map((topic) => [topic, held(topic)]));
        return { id: `worker-${at + 1}`, host: 'this process', assignment };
      }),
  );

  async connect(): Promise<void> {}

  async ensureTopic(topic: string, partitions: number): Promise<void> {
    if (!isTopicName(topic)) throw new Error(`${quote(topic)} cannot name a topic: use ${TOPIC_NAME_RULE}`);
    if (this.#topics.has(topic)) return;
    this.#grow(topic, partitions);
    for (const { options } of this.#members) this.#rebalance(options.group);
    for (const open of this.#tails) open(topic);
  }

  async ensureCompactedTopic(
    topic: string,
    forTopics: readonly string[],
    create: boolean,
    planned = 0,
  ): Promise<CompactedTopic> {
    const count = (name: string): number => this.#topics.get(name)?.length ?? 0;
    const needed = 1 + Math.max(0, ...forTopics.map((name) => count(name) || planned));
    if (create && count(topic) === 0 && isTopicName(topic)) this.#compacted.add(topic);
    if (create && this.#compacted.has(topic)) this.#grow(topic, needed);
    const partitions = count(topic);
    if (partitions === 0) return { partitions, problem: missingProblem(topic, needed) };
    if (!this.#compacted.has(topic)) return { partitions, problem: policyProblem(topic, 'delete') };
    return { partitions, problem: partitions < needed ? partitionsProblem(topic, partitions, needed) : undefined };
  }

  async read(
    { topic, partition }: { topic: string; partition: number },
    offset: number,
    bytes: number,
    limits: ReadLimits,
  ): Promise<Page> {
    await setImmediate();
    const stored = this.#partition(topic, partition).records;
    const records: IncomingRecord[] = [];
    let next = Math.max(0, offset);
    for (let taken = 0; next < stored.length && (records.length === 0 || taken < bytes); next++) {
      const record = stored[next] as IncomingRecord;
      records.push({ ...record, headers: record.headers.slice(0, limits.maxHeaders) });
      taken += record.size;
    }
    return { records, next, end: stored.length, topicId: this.#id };
  }

  publishAll(records: readonly OutgoingRecord[], onPublished: OnPublished): void {
    for (const [index, record] of records.entries()) {
      this.publish(record).then(
        () => onPublished(index),
        (error: unknown) => onPublished(index, error),
      );
    }
  }

  async publish(record: OutgoingRecord, cancellation?: Cancellation): Promise<void> {
    await setImmediate();
    if (cancellation?.aborted) throw new Error('the record was cancelled before it was sent');
    const { topic } = record;
    const partitions = this.#topics.get(topic);
    if (!partitions) throw new Undeliverable('missing', `the topic ${topic} does not exist`);
    const partition =
      record.partition ??
      (record.key === null ? this.#unkeyed++ % partitions.length : partitionOf(record.key, partitions.length));
    const target = this.#partition(topic, partition);
    const key = toBuffer(record.key);
    const value = toBuffer(record.value);
    const headers = record.headers.map(([name, text]): Header => [Buffer.from(name), toBuffer(text)]);
    const size = [key, value, ...headers.flat()].reduce((sum, bytes) => sum + (bytes?.length ?? 0), 0);
    if (size > MAX_RECORD_BYTES + (this.#compacted.has(topic) ? WRAPPING_BYTES : 0))
      throw new Undeliverable('too-large', `the topic ${topic} refused a record of ${size} bytes`);
    const offset = target.records.length;
    target.records.push({
      topic,
      partition,
      offset,
      timestamp: Date.now(),
      key,
      value,
      headers,
      headerCount: headers.length,
      size,
    });
    target.changes.notify();
  }

  async join(options: GroupOptions): Promise<GroupMember> {
    const member: Member = { options, feeds: new Set() };
    const endFeeds = (): void => {
      for (const feed of member.feeds) feed.end();
      member.feeds.clear();
    };
    const members = this.#members.add(member);
    this.#rebalance(options.group);
    return {
      get inGroup(): boolean {
        return members.has(member);
      },
      get alone(): boolean {
        return [...members].every((other) => other === member || other.options.group !== options.group);
      },
      get allSeeParked(): boolean {
        return [...members].every(({ options: other }) => other.seesParked || other.group !== options.group);
      },
      lags: async (): Promise<PartitionLag[]> =>
        [...member.feeds].map(({ topic, partition, source }) => {
          const lag = source.records.length - (source.committed.get(options.group) ?? 0);
          return { topic, partition, lag, stopped: false };
        }),
      rewind: (): void => {
        endFeeds();
        void setImmediate().then(() => this.#rebalance(options.group));
      },
      close: async (): Promise<void> => {
        endFeeds();
        this.#members.delete(member);
        this.#rebalance(options.group);
      },
    };
  }

  async tail(options: ReaderOptions): Promise<Reader> {
    const feeds: MemoryFeed[] = [];
    const open = (topic: string): void => {
      if (!options.topics.includes(topic)) return;
      for (const partition of this.#partitionsOf([topic])) {
        const feed = new MemoryFeed(partition, options.limits);
        feeds.push(feed);
        options.onFeed(feed);
      }
    };
    this.#tails.add(open);
    for (const topic of new Set(options.topics)) open(topic);
    return {
      close: async (): Promise<void> => {
        this.#tails.delete(open);
        for (const feed of feeds) feed.end();
      },
    };
  }

  /** It outlives each of its users, and holds nothing that needs closing. */
  async close(): Promise<void> {}

  #grow(topic: string, count: number): void {
    const partitions = this.#topics.get(topic) ?? [];
    for (let partition = partitions.length; partition < count; partition++)
      partitions.push({ topic, partition, records: [], changes: new Notifier(), committed: new Map() });
    this.#topics.set(topic, partitions);
  }

  #partition(topic: string, partition: number): MemoryPartition {
    const found = this.#topics.get(topic)?.[partition];
    if (found) return found;
    const problem = this.#topics.has(topic) ? `has no partition ${partition}` : 'does not exist';
    throw new Undeliverable('missing', `the topic ${topic} ${problem}`);
  }

  #partitionsOf(topics: readonly string[]): MemoryPartition[] {
    return [...new Set(topics)].flatMap((topic) => this.#topics.get(topic) ?? []);
  }

  #rebalance(group: string): void {
    const members = [...this.#members].filter((member) => member.options.group === group);
    for (const source of this.#partitionsOf(members.flatMap((member) => member.options.topics))) {
      const readers = members.filter((member) => member.options.topics.includes(source.topic));
      const owner = readers[source.partition % readers.length];
      for (const member of readers) {
        const held = [...member.feeds].find((feed) => feed.source === source);
        if (held && member !== owner) {
          member.feeds.delete(held);
          held.end();
        } else if (!held && member === owner) {
          const feed = new MemoryFeed(source, member.options.limits, group);
          member.feeds.add(feed);
          member.options.onFeed(feed);
        }
      }
    }
  }
}
