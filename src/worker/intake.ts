import { endsWithin, sleep } from '../async/time.js';
import type { Feed, GroupMember, IncomingRecord } from '../broker/port.js';
import type { ParkedIndex } from '../parking/parked-index.js';
import type { Amount } from '../parking/returned.js';
import type { Environment } from '../pipeline/environment.js';
import { idFields, idsIn } from '../pipeline/ids-in.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { messageOf } from '../protocol/text.js';
import { Budget } from './budget.js';
import { Partition, type PartitionParts } from './partition.js';

/** Commands that end within this time of a stop are committed, and so are not answered again by the next owner. */
const HANDOVER_MS = 250;
const MAX_CHECK_MS = 1000;

/** The worker's membership of its group, and the partitions that this gives it. */
export class Intake {
  readonly #budgets: readonly Budget[];
  readonly #env: Environment;
  readonly #parts: PartitionParts;
  /** Each with the reason why it has stopped, if it has. */
  readonly #partitions = new Map<Partition, string | undefined>();
  readonly #closing = new AbortController();
  #member: GroupMember | undefined;
  #left: Promise<void> | undefined;

  constructor(pipeline: Pipeline) {
    const { settings } = pipeline.env;
    const limit = { count: settings.maxHeldRecords, bytes: settings.maxHeldBytes };
    const [budget, returnBudget] = [new Budget(limit), new Budget(limit)];
    this.#budgets = [budget, returnBudget];
    this.#env = pipeline.env;
    const onStuck = (record: IncomingRecord, error: unknown): void => {
      const { topic, partition, offset } = record;
      settings.log.error(
        { ...idFields(idsIn(record, settings)), topic, partition, offset, cause: messageOf(error) },
        'a command could not be finished: reading again from the committed offsets',
      );
      this.rewind();
    };
    const onParkingLost = ({ topic, partition }: Feed, error: unknown): void => {
      settings.log.warn(
        { topic, partition, cause: messageOf(error) },
        "lost track of a partition's parked commands: reading again from the committed offsets",
      );
      this.#env.parking.recover(error);
      this.rewind();
    };
    const allSeeParked = (): boolean => this.#member?.allSeeParked === true;
    this.#parts = { pipeline, budget, returnBudget, allSeeParked, onStuck, onParkingLost };
  }

  /** The records that it has taken from Kafka and not finished. */
  get held(): Amount {
    const sum = (part: keyof Amount): number => this.#budgets.reduce((total, { held }) => total + held[part], 0);
    return { count: sum('count'), bytes: sum('bytes') };
  }

  /** Those of its partitions that have somewhere to park. */
  get parkedIndexes(): ParkedIndex[] {
    return [...this.#partitions.keys()].flatMap(({ parked }) => parked?.log.index ?? []);
  }

  /** For the test kit: how many of those can go on only when the clock has. */
  get awaitingClock(): number {
    return [...this.#partitions.keys()].reduce((total, partition) => total + partition.awaitingClock, 0);
  }

  get member(): GroupMember | undefined {
    return this.#member;
  }

  /** Undefined while it stays out of the group on purpose, which says nothing about Kafka. */
  get inGroup(): boolean | undefined {
    return this.#left ? undefined : this.#member?.inGroup === true;
  }

  get problems(): string[] {
    if (this.#left) return ['the worker has left its Kafka group until it reaches Redis again'];
    const stopped = [...this.#partitions.values()].filter((reason) => reason !== undefined);
    return this.#member?.inGroup ? stopped : ['the worker has lost touch with its Kafka group', ...stopped];
  }

  async start(): Promise<void> {
    await this.#join();
    void this.#stayOnlyWithRedis();
  }

  /** Drops what has not started, and has everything unfinished delivered again. */
  rewind(): void {
    if (this.#closing.signal.aborted || this.#left) return;
    for (const partition of this.#partitions.keys()) partition.close();
    this.#member?.rewind();
  }

  /**
   * Starts nothing more, and hands the partitions over while slow commands still run: the ledger keeps the next owner
   * behind them. Resolves when they have been answered.
   */
  async drain(): Promise<void> {
    this.#closing.abort();
    for (const partition of this.#partitions.keys()) partition.close();
    const answered = (async () => {
      for (const budget of this.#budgets) while (budget.held.count > 0) await budget.freed.next();
    })();
    // With nobody to take over, it is better to stay and commit all.
    while (!(await endsWithin(HANDOVER_MS, answered)) && this.#member?.alone && !this.#left);
    await Promise.all([this.leave(), answered]);
  }

  /** Commits what is finished, and leaves the group. */
  leave(): Promise<void> {
    for (const partition of this.#partitions.keys()) {
      partition.close();
      partition.commit();
    }
    this.#left ??= this.#member?.close();
    return this.#left ?? Promise.resolve();
  }

  async #join(): Promise<void> {
    const { namespace: group, topics, sessionTimeoutMs, maxHeaders, maxBatchBytes } = this.#env.settings;
    const limits = { maxHeaders, maxBatchBytes };
    const onFeed = (feed: Feed): void => this.#read(feed);
    const seesParked = this.#env.parking.usable;
    this.#member = await this.#env.broker.join({ group, topics, sessionTimeoutMs, seesParked, limits, onFeed });
    this.#left = undefined;
    if (this.#closing.signal.aborted) await this.leave();
  }

  /** A worker that cannot reach Redis cannot run anything, and others may be able to. */
  async #stayOnlyWithRedis(): Promise<void> {
    const { ledger, settings } = this.#env;
    const { signal } = this.#closing;
    const everyMs = Math.min(MAX_CHECK_MS, settings.sessionTimeoutMs / 2);
    // Twice in a row, since a lease also runs out while the event loop is blocked, and is then renewed at once.
    for (let misses = 0; !signal.aborted; await sleep(everyMs, signal)) {
      misses = ledger.leased ? 0 : misses + 1;
      try {
        if (misses >= 2 && !this.#left) {
          settings.log.warn('Redis has been away for the session timeout: leaving the group until it answers again');
          await this.leave();
        } else if (misses === 0 && this.#left) {
          await this.#join();
        }
      } catch (error) {
        if (!signal.aborted) settings.log.error({ cause: messageOf(error) }, 'the worker could not rejoin its group');
      }
    }
  }

  #read(feed: Feed): void {
    if (this.#closing.signal.aborted) return;
    const partition = new Partition(feed, this.#parts);
    this.#partitions.set(partition, undefined);
    feed.ended.addEventListener('abort', () => this.#partitions.delete(partition), { once: true });
    partition.read().catch((error: unknown) => {
      const cause = messageOf(error);
      if (this.#partitions.has(partition)) this.#partitions.set(partition, cause);
      this.#env.settings.log.error(
        { topic: feed.topic, partition: feed.partition, cause },
        "a partition has stopped: raise BEHEST_MAX_BATCH_BYTES, or move the group's offset past the batch, then restart",
      );
    });
  }
}
