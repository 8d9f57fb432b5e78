import { nextPeriod, sleep } from '../../async/time.js';
import { OutageReport } from '../../telemetry/outage.js';
import type { ReaderOptions } from '../port.js';
import { keyOf, NO_EPOCH, type TopicPartition } from './api.js';
import { type Cluster, retryDelay } from './cluster.js';
import { KafkaFeed, type Position } from './feed.js';
import { FetchLoop, type FetchLoopOwner } from './fetch-loop.js';
import type { Leader, TopicLayout, TopicState } from './topic-layouts.js';

/** A leader that is frozen or cut off gives no error, so the other brokers are asked this often. */
const LEADER_CHECK_MS = 2000;
/** About five seconds of lookups, in which brokers that merely lag catch up. */
const LOOKUPS_BEFORE_OLDER_EPOCH = 12;

const isSame = (a: Leader | undefined, b: Leader): boolean => a?.node === b.node && a?.epoch === b.epoch;

/** What only a group's fetcher has. */
interface GroupHooks {
  /** Called after a feed has ended because its partition no longer exists. */
  readonly onDeleted: () => void;
}

/**
 * Keeps each feed with its partition's leader, which has one loop for all that it leads.
 *
 * An offset alone does not say which record it means once a topic is made again or a leader has lost records. So a
 * position also has the topic's id and the leader's epoch, and Kafka refuses a fetch that has the wrong ones.
 *
 * A feed's offsets only rise. When its topic is made again or its partition loses records from the end, the feed ends,
 * and what takes its place is a new one. It starts early rather than late: a command that is read twice is known by its
 * id, and one that is skipped is lost.
 */
export class Fetcher implements FetchLoopOwner {
  readonly #cluster: Cluster;
  readonly #options: ReaderOptions;
  readonly #group: GroupHooks | undefined;
  readonly #feeds = new Map<string, KafkaFeed>();
  readonly #loops = new Map<number, FetchLoop>();
  /** Partitions that were deleted under a feed, with their topic's id. */
  readonly #deleted = new Map<string, string | undefined>();
  readonly #outage: OutageReport;
  readonly #closing = new AbortController();

  constructor(cluster: Cluster, options: ReaderOptions, group?: GroupHooks) {
    this.#cluster = cluster;
    this.#options = options;
    this.#group = group;
    this.#outage = new OutageReport('Kafka to give records', cluster.log);
    // It rejects only when the cluster is closed.
    this.#watchLeaders().catch(() => {});
  }

  get feeds(): KafkaFeed[] {
    return [...this.#feeds.values()];
  }

  /** Gives the reader a feed of this partition, unless it has one. Without a position, it starts from the earliest. */
  open(place: TopicPartition, start?: Position): KafkaFeed | undefined {
    if (this.#closing.signal.aborted || this.#feeds.has(keyOf(place))) return undefined;
    const feed = new KafkaFeed(place, start, this.#options.limits);
    this.#feeds.set(keyOf(feed), feed);
    feed.onHungry = (): void => this.#loopOf(feed)?.wake();
    void this.#locate(feed);
    this.#options.onFeed(feed);
    return feed;
  }

  remove(feed: KafkaFeed): void {
    if (feed.ended.aborted) return;
    this.#feeds.delete(keyOf(feed));
    feed.end();
    this.#setLeader(feed, undefined);
  }

  close(): void {
    this.#closing.abort();
    for (const feed of this.feeds) this.remove(feed);
    for (const loop of this.#loops.values()) loop.close();
  }

  lost(feed: KafkaFeed, error: unknown): void {
    this.#setLeader(feed, undefined);
    feed.failures++;
    this.#outage.failed(error);
    void this.#locate(feed);
  }

  fetched(): void {
    if (this.feeds.every((feed) => feed.failures === 0)) this.#outage.worked();
  }

  truncated(feed: KafkaFeed, end: number): void {
    const { topic, partition, fetchOffset: offset } = feed;
    this.#cluster.log.warn(
      { topic, partition, offset, truncated_at: end },
      'a new leader lacks records that were already read: reading what it has in their place',
    );
    // What the reader has not finished, or not even taken, ends with the feed.
    this.#startOver(feed, feed.positionAt(Math.min(end, this.#group ? Math.max(0, feed.finished) : feed.position)));
  }

  #loopOf({ leader }: KafkaFeed): FetchLoop | undefined {
    return leader?.node === undefined ? undefined : this.#loops.get(leader.node);
  }

  #setLeader(feed: KafkaFeed, leader: Leader | undefined): void {
    this.#loopOf(feed)?.wake();
    feed.leader = leader;
    feed.outOfRange = false;
    if (leader?.node === undefined) return;
    const loop = this.#loops.get(leader.node);
    if (!loop?.running) this.#loops.set(leader.node, new FetchLoop(this.#cluster, leader.node, this));
    // One that keeps failing must not keep breaking off the fetches of the others.
    else if (feed.failures === 0) loop.hurry();
    else loop.wake();
  }

  /** Each feed backs off by itself, so one that keeps failing neither slows the others nor is hurried by them. */
  async #locate(feed: KafkaFeed): Promise<void> {
    const { topic, ended } = feed;
    if (feed.failures > 0) await sleep(retryDelay(feed.failures), ended);
    // It rejects only when the cluster is closed.
    const state = ended.aborted ? undefined : await this.#cluster.describe(topic).catch(() => undefined);
    if (state !== undefined && !ended.aborted) this.#assignLeader(feed, state);
  }

  async #watchLeaders(): Promise<void> {
    const { signal } = this.#closing;
    const check = async (topic: string): Promise<void> => {
      const state = await this.#cluster.describe(topic);
      if (state === 'pending') return;
      // A feed without a leader is already being located.
      for (const feed of this.feeds) if (feed.topic === topic && feed.leader) this.#assignLeader(feed, state);
    };
    for (await nextPeriod(LEADER_CHECK_MS, signal); !signal.aborted; await nextPeriod(LEADER_CHECK_MS, signal))
      await Promise.all([...new Set(this.feeds.map(({ topic }) => topic))].map(check));
  }

  #assignLeader(feed: KafkaFeed, state: TopicState): void {
    const { topic, partition } = feed;
    const leader = typeof state === 'string' ? undefined : state.leaders[partition];
    if (typeof state !== 'string' && leader) {
      this.#follow(feed, state, leader);
    } else if (state === 'missing' || (typeof state !== 'string' && state.confirmed)) {
      this.#cluster.log.warn({ topic, partition }, 'a partition that was being read no longer exists');
      this.#deleted.set(keyOf(feed), feed.topicId);
      this.remove(feed);
      this.#group?.onDeleted();
    } else {
      this.lost(feed, `${topic} partition ${partition} is ${typeof state === 'string' ? state : 'pending'}`);
    }
  }

  #follow(feed: KafkaFeed, { id, confirmed }: TopicLayout, leader: Leader): void {
    const { topic, partition, fetchOffset: offset } = feed;
    const name = `${topic} partition ${partition}`;
    const isReplaced = feed.topicId !== undefined && id !== undefined && feed.topicId !== id;
    const isOlder = leader.epoch !== NO_EPOCH && leader.epoch < Math.max(feed.lastEpoch, feed.checkedEpoch);
    if (isReplaced || isOlder || isSame(feed.pastEndOf, leader)) {
      if (!confirmed || (!isReplaced && isOlder && feed.failures < LOOKUPS_BEFORE_OLDER_EPOCH)) {
        this.lost(feed, `${name} seems to have lost what was read of it, which more brokers must confirm`);
        return;
      }
      if (isReplaced) this.#warnOfNewTopic(feed, feed.topicId, id);
      else
        this.#cluster.log.warn(
          { topic, partition, offset },
          'a partition no longer has what was read of it: reading it from its start',
        );
      this.#startOver(feed, { offset: 0, topicId: id });
    } else if (leader.node === undefined) {
      this.lost(feed, `${name} is without a leader`);
    } else if (!isSame(feed.leader, leader)) {
      if (this.#deleted.has(keyOf(feed))) this.#warnOfNewTopic(feed, this.#deleted.get(keyOf(feed)), id);
      feed.topicId ??= id;
      feed.pastEndOf = undefined;
      this.#setLeader(feed, { ...leader });
    }
  }

  #warnOfNewTopic(feed: KafkaFeed, formerId: string | undefined, id: string | undefined): void {
    this.#deleted.delete(keyOf(feed));
    this.#cluster.log.warn(
      { topic: feed.topic, partition: feed.partition, topic_id: id, former_topic_id: formerId },
      'the topic was deleted and made again: reading the new one from its start',
    );
  }

  #startOver(feed: KafkaFeed, start: Position): void {
    this.remove(feed);
    const next = this.open(feed, start);
    // What the group has committed is past this, and is replaced at its next beat.
    if (next) next.committed = -1;
  }
}
