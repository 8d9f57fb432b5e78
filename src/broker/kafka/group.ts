import { deferred } from '../../async/deferred.js';
import { endsWithin, nextPeriod, sleep } from '../../async/time.js';
import { messageOf } from '../../protocol/text.js';
import { OutageReport } from '../../telemetry/outage.js';
import type { GroupMember, GroupOptions, PartitionLag } from '../port.js';
import * as api from './api.js';
import {
  ASSIGNOR,
  ASSIGNOR_SEEING_PARKED,
  type Assignment,
  assign,
  decodeAssignment,
  decodeSubscriber,
  encodeAssignment,
  encodeSubscription,
} from './assignor.js';
import { type Cluster, retryDelay } from './cluster.js';
import { offsetCommit, offsetFetch } from './commits.js';
import type { Connection } from './connection.js';
import type { KafkaFeed } from './feed.js';
import { Fetcher } from './fetcher.js';
import { PartitionEnds } from './partition-ends.js';
import { API, type Call } from './versions.js';

export const GROUP_APIS = [
  API.findCoordinator,
  API.joinGroup,
  API.syncGroup,
  API.heartbeat,
  API.leaveGroup,
  API.offsetFetch,
  API.offsetCommit,
];

/** A member hears only at its next beat that another has left, so this is most of a handover. */
const MAX_BEAT_MS = 500;
const NEW_PARTITION_CHECK_MS = 3000;
const COORDINATOR_CHECK_MS = 1000;
const MIN_ANSWER_MS = 2000;
const CLOSE_STEP_MS = 3000;

const REMEDIES: Record<string, string> = {
  GROUP_AUTHORIZATION_FAILED: 'check its ACLs',
  INVALID_SESSION_TIMEOUT:
    "set BEHEST_SESSION_TIMEOUT_MS within the broker's group.min.session.timeout.ms and group.max.session.timeout.ms",
  INCONSISTENT_GROUP_PROTOCOL: 'consumers that are not Behest workers are in it: stop them, or set BEHEST_NAMESPACE',
};

/**
 * Membership of a consumer group: one loop that joins, then beats and commits until it must join again. It never
 * waits for a handler, so a slow one cannot cause an eviction (tulios/kafkajs#1396), and it never gives up (#267).
 *
 * In a rebalance the partitions that stay go on working, and those that go end at once. Nothing waits for their
 * running commands here: the ledger keeps the new owner behind them.
 */
export class Group implements GroupMember {
  inGroup = true;
  alone = false;
  allSeeParked = false;
  readonly #cluster: Cluster;
  readonly #options: GroupOptions;
  readonly #ledgerNote: () => string;
  readonly #fetcher: Fetcher;
  readonly #ends: PartitionEnds;
  readonly #outage: OutageReport;
  readonly #closing = new AbortController();
  readonly #firstJoin = deferred();
  readonly #loop: Promise<void>;
  #coordinator: Connection | undefined;
  #coordinatorId = -1;
  #memberId = '';
  /** It has had no partitions under this id, so the group may have been empty for long. */
  #isNewcomer = true;
  #generation = -1;
  #mustJoin = true;
  #everJoined = false;
  /** On the group's leader: the partition counts that it assigned by. */
  #assignedBy: Map<string, number> | undefined;
  #nextPartitionCheck = 0;
  #left: Promise<void> | undefined;
  #stopped = false;
  #committedNote = '';

  constructor(cluster: Cluster, options: GroupOptions, ledgerNote: () => string) {
    this.#ledgerNote = ledgerNote;
    this.#cluster = cluster;
    this.#options = options;
    // A deleted topic's offsets go with it, and only a new join tells what they are now.
    this.#fetcher = new Fetcher(cluster, options, {
      onDeleted: (): void => {
        this.#mustJoin = true;
      },
    });
    this.#ends = new PartitionEnds(cluster);
    this.#outage = new OutageReport(`the coordinator of the group ${options.group}`, cluster.log);
    cluster.closed.throwIfAborted();
    cluster.closed.addEventListener('abort', this.#stop);
    this.#loop = this.#run();
    // It rejects only when the cluster is closed.
    this.#watchCoordinator().catch(() => {});
  }

  get joined(): Promise<void> {
    return this.#firstJoin.promise;
  }

  async lags(): Promise<PartitionLag[]> {
    const ends = await this.#ends.of(this.#fetcher.feeds);
    return this.#fetcher.feeds.map((feed) => {
      const { topic, partition, stopped, finished, position } = feed;
      const end = ends.get(feed);
      // Commands may have been fetched and finished since the end was read.
      const lag = end === undefined ? undefined : Math.max(0, end - (finished < 0 ? position : finished));
      return { topic, partition, lag, stopped };
    });
  }

  rewind(): void {
    for (const feed of this.#fetcher.feeds) this.#fetcher.remove(feed);
    this.#mustJoin = true;
  }

  close(): Promise<void> {
    this.#left ??= this.#stopped ? Promise.resolve() : this.#closeInOrder();
    return this.#left;
  }

  async #closeInOrder(): Promise<void> {
    const { feeds } = this.#fetcher;
    this.#closing.abort();
    this.#fetcher.close();
    this.inGroup = false;
    // A join waits for the other members and holds up its connection. One without an id is answered at once, with the
    // id to leave under.
    if (this.#mustJoin && this.#memberId !== '') this.#forgetCoordinator();
    if (!(await endsWithin(CLOSE_STEP_MS, this.#loop))) this.#forgetCoordinator();
    if (this.#memberId !== '') await endsWithin(CLOSE_STEP_MS, this.#leave(feeds));
    this.#stop();
  }

  /** At once, with no word to the coordinator. */
  readonly #stop = (): void => {
    this.#stopped = true;
    this.inGroup = false;
    this.#cluster.closed.removeEventListener('abort', this.#stop);
    this.#closing.abort();
    this.#firstJoin.reject(new Error('the worker stopped before it had joined its group'));
    this.#fetcher.close();
    this.#ends.close();
    this.#forgetCoordinator();
  };

  async #run(): Promise<void> {
    const { signal } = this.#closing;
    for (let failures = 0; !signal.aborted; ) {
      try {
        if (this.#mustJoin) await this.#join();
        else await this.#beat();
        failures = 0;
        this.inGroup = !signal.aborted;
        this.#outage.worked();
        if (!this.#mustJoin) await nextPeriod(Math.min(MAX_BEAT_MS, this.#options.sessionTimeoutMs / 4), signal);
      } catch (error) {
        if (signal.aborted) return;
        await this.#recover(error);
        if (failures++ > 0) await sleep(retryDelay(failures), signal);
      }
    }
  }

  async #recover(error: unknown): Promise<void> {
    const type = api.errorType(error) ?? '';
    const { group } = this.#options;
    if (type === 'REBALANCE_IN_PROGRESS') {
      this.#mustJoin = true;
    } else if (type === 'UNKNOWN_MEMBER_ID' || type === 'ILLEGAL_GENERATION') {
      if (this.#fetcher.feeds.length > 0)
        this.#cluster.log.warn({ group }, 'the group went on without this worker: joining again');
      if (type === 'UNKNOWN_MEMBER_ID') {
        this.#memberId = '';
        this.#isNewcomer = true;
      }
      this.rewind();
    } else if (REMEDIES[type] && !this.#everJoined) {
      this.#firstJoin.reject(new Error(`cannot join the consumer group ${group} (${type}): ${REMEDIES[type]}`));
      this.#closing.abort();
    } else {
      this.inGroup = false;
      this.#outage.failed(error);
      this.#forgetCoordinator();
    }
  }

  /** By default, a connection that has gone silent is given up while there is still time to beat on another. */
  async #ask<Answer>(
    call: Call<Answer>,
    timeoutMs = Math.max(MIN_ANSWER_MS, this.#options.sessionTimeoutMs / 3),
  ): Promise<Answer> {
    if (!this.#coordinator) {
      const { coordinator } = await this.#cluster.ask(api.findCoordinator({ groupId: this.#options.group }));
      if (this.#stopped) throw new Error('the worker has left its group');
      this.#coordinatorId = coordinator.nodeId;
      this.#coordinator ??= this.#cluster.open(coordinator);
    }
    return this.#coordinator.send(call, timeoutMs);
  }

  /** One that is cut off from the cluster goes on answering beats for a group that has moved, and never ends a join. */
  async #watchCoordinator(): Promise<void> {
    const { signal } = this.#closing;
    const [topic = ''] = this.#options.topics;
    const rest = (): Promise<void> => nextPeriod(COORDINATOR_CHECK_MS, signal);
    for (await rest(); !signal.aborted; await rest()) {
      // Any lookup tells which brokers have left, and feeds make their own.
      if (this.#fetcher.feeds.length === 0) await this.#cluster.describe(topic);
      if (!signal.aborted && this.#cluster.hasLeft(this.#coordinatorId)) this.#forgetCoordinator();
    }
  }

  #forgetCoordinator(): void {
    this.#coordinator?.close();
    this.#coordinator = undefined;
  }

  get #member(): { groupId: string; memberId: string; groupGenerationId: number } {
    return { groupId: this.#options.group, memberId: this.#memberId, groupGenerationId: this.#generation };
  }

  async #join(): Promise<void> {
    // The last chance to spare the next owners what is already finished.
    await this.#commit(this.#fetcher.feeds).catch(() => {});
    this.#closing.signal.throwIfAborted();
    const { topics, sessionTimeoutMs, seesParked } = this.#options;
    const owned: Assignment = new Map(
      api.byTopic(this.#fetcher.feeds).map(([topic, feeds]) => [topic, feeds.map((feed) => feed.partition)]),
    );
    const timeouts = { sessionTimeout: sessionTimeoutMs, rebalanceTimeout: sessionTimeoutMs };
    const metadata = encodeSubscription(topics, owned);
    const names = seesParked ? [ASSIGNOR_SEEING_PARKED, ASSIGNOR] : [ASSIGNOR];
    const groupProtocols = names.map((name) => ({ name, metadata }));
    const waitMs = 2 * sessionTimeoutMs + 10_000;
    const joined = await this.#ask(
      api.joinGroup({ ...this.#member, ...timeouts, protocolType: 'consumer', groupProtocols }),
      waitMs,
    );
    const error = joined.errorCode === 0 ? undefined : api.errorFromCode(joined.errorCode);
    if (error && error.type !== 'MEMBER_ID_REQUIRED') throw error;
    this.#memberId = joined.memberId;
    if (error) return;
    this.#generation = joined.generationId;
    this.allSeeParked = joined.groupProtocol === ASSIGNOR_SEEING_PARKED;
    this.#assignedBy = undefined;
    // Only the leader is told of the members, and the only one leads.
    this.alone = joined.members.length === 1;
    const groupAssignment = joined.leaderId === joined.memberId ? await this.#lead(joined) : [];
    this.#closing.signal.throwIfAborted();
    const synced = await this.#ask(
      api.syncGroup({ ...this.#member, generationId: this.#generation, groupAssignment }),
      waitMs,
    );
    await this.#adopt(decodeAssignment(synced.memberAssignment));
  }

  async #lead(joined: api.JoinResponse): Promise<{ memberId: string; memberAssignment: Buffer }[]> {
    const subscribers = joined.members.map(decodeSubscriber);
    this.#assignedBy = await this.#partitionCounts(subscribers.flatMap((subscriber) => subscriber.topics));
    return [...assign(subscribers, this.#assignedBy)].map(([memberId, given]) => ({
      memberId,
      memberAssignment: encodeAssignment(given),
    }));
  }

  async #partitionCounts(topics: Iterable<string>): Promise<Map<string, number>> {
    const counts = [...new Set(topics)].map(async (topic) => {
      const state = await this.#cluster.describe(topic);
      if (state === 'pending') return [topic, this.#assignedBy?.get(topic) ?? 0] as const;
      return [topic, typeof state === 'string' ? 0 : state.leaders.length] as const;
    });
    return new Map(await Promise.all(counts));
  }

  async #adopt(assignment: Assignment): Promise<void> {
    for (const feed of this.#fetcher.feeds) {
      if (!assignment.get(feed.topic)?.includes(feed.partition)) this.#fetcher.remove(feed);
    }
    const all = [...assignment].flatMap(([topic, partitions]) => partitions.map((partition) => ({ topic, partition })));
    const commits = all.length > 0 ? await this.#ask(offsetFetch(this.#options.group, all)) : undefined;
    if (this.#closing.signal.aborted) return;
    this.#mustJoin = false;
    this.#everJoined = true;
    this.#cluster.log.info(
      { group: this.#options.group, partitions: Object.fromEntries(assignment) },
      'joined the group',
    );
    for (const place of all) {
      const commit = commits?.get(api.keyOf(place));
      const feed = this.#fetcher.open(place, commit);
      if (feed && !commit && this.#isNewcomer) feed.onHistory = (): void => this.#warnOfNoOffset(place);
    }
    this.#isNewcomer = false;
    this.#firstJoin.resolve();
  }

  /** Kafka does not say whether a group is new or has been forgotten. */
  #warnOfNoOffset({ topic, partition }: api.TopicPartition): void {
    this.#cluster.log.warn(
      { group: this.#options.group, topic, partition },
      'the group has no offset in a partition that has had records: reading it from its start. Unless the group or the topic is new, its offsets have expired (offsets.retention.minutes) or were deleted',
    );
  }

  async #beat(): Promise<void> {
    await this.#ask(api.heartbeat(this.#member));
    // It rejects only when the cluster is closed.
    this.#checkPartitions().catch(() => {});
    await this.#commit(this.#fetcher.feeds);
  }

  /** Kafka does not rebalance a group when a topic grows. Its leader has to. */
  async #checkPartitions(): Promise<void> {
    const assignedBy = this.#assignedBy;
    if (!assignedBy || performance.now() < this.#nextPartitionCheck) return;
    this.#nextPartitionCheck = Infinity;
    const counts = await this.#partitionCounts(assignedBy.keys());
    this.#nextPartitionCheck = performance.now() + NEW_PARTITION_CHECK_MS;
    if (assignedBy === this.#assignedBy && [...counts].some(([topic, count]) => count !== assignedBy.get(topic)))
      this.#mustJoin = true;
  }

  async #commit(feeds: readonly KafkaFeed[]): Promise<void> {
    const note = this.#ledgerNote();
    const moved = feeds.filter((feed) => feed.finished >= 0 && feed.finished !== feed.committed);
    // Commands that come by HTTP or in process move no offset, so a new note may ride on an old one, or on -1 for none.
    const due = (moved.length > 0 || note === this.#committedNote ? moved : feeds.slice(0, 1)).map((feed) => ({
      feed,
      topic: feed.topic,
      partition: feed.partition,
      ...feed.positionAt(feed.finished),
    }));
    if (due.length === 0) return;
    await this.#ask(offsetCommit(this.#member, due, note));
    this.#committedNote = note;
    for (const { feed, offset } of due) feed.committed = offset;
  }

  async #leave(feeds: readonly KafkaFeed[]): Promise<void> {
    // The coordinator may have moved since the last beat, as it does all through a rolling restart of Kafka.
    const commitAgain = (): Promise<void> => {
      this.#forgetCoordinator();
      return this.#commit(feeds);
    };
    try {
      await this.#commit(feeds).catch(commitAgain);
    } catch (error) {
      this.#cluster.log.warn(
        { cause: messageOf(error) },
        'the last offsets were not committed: their commands will be answered again',
      );
    }
    await this.#ask(api.leaveGroup(this.#member));
  }
}
