import { setImmediate as nextTurn } from 'node:timers/promises';
import { endsWithin, sleep } from '../async/time.js';
import type { Feed, IncomingRecord } from '../broker/port.js';
import type { ParkedPartition } from '../parking/parked-partition.js';
import type { Amount } from '../parking/returned.js';
import type { Job, Source } from '../pipeline/job.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { isWaitingToStart } from '../pipeline/states.js';
import { MIB } from '../settings/limits.js';
import type { Budget } from './budget.js';
import { type Home, jobOf, ReturnedJobs } from './returned-jobs.js';

export interface PartitionParts {
  readonly pipeline: Pipeline;
  readonly budget: Budget;
  /** For the commands that come back from parking. */
  readonly returnBudget: Budget;
  readonly allSeeParked: () => boolean;
  /** Its parked commands cannot be kept up with any longer, although the partition is still this worker's. */
  readonly onParkingLost: (feed: Feed, error: unknown) => void;
  /** A record was left unfinished although the partition is still this worker's. */
  readonly onStuck: (record: IncomingRecord, error: unknown) => void;
}

/** Keeps one event-loop turn short, so that answers from Redis and Kafka are not left waiting. */
const MAX_TAKEN_AT_ONCE = 128;
/** What records weigh once parsed is known only after they are taken, so the budget is overshot by no more than this. */
const MAX_BYTES_AT_ONCE = MIB / 2;

/** While it parks to make room, it looks again this soon. */
const MAKE_ROOM_MS = 20;
/** A new owner may write its fence a moment before the old one hears of the rebalance. */
const REBALANCE_MS = 1000;

/** Takes one partition's records as fast as the budget allows, and commits up to the lowest that is unfinished. */
export class Partition implements Home {
  readonly feed: Feed;
  readonly keyQueues: Source['keyQueues'] = new Map();
  readonly #parts: PartitionParts;
  readonly #held: Amount = { count: 0, bytes: 0 };
  /** In offset order. A dropped job stays, so that nothing is committed past it. */
  readonly jobs = new Set<Job>();
  parked: ParkedPartition | undefined;
  crowded = false;
  closed = false;
  readonly #returned: ReturnedJobs;
  #commitDue = false;

  constructor(feed: Feed, parts: PartitionParts) {
    this.feed = feed;
    this.#parts = parts;
    this.#returned = new ReturnedJobs(this, parts.pipeline, parts.returnBudget);
    const end = (): void => {
      this.close();
      this.parked?.log.close(new Error('the partition has gone to another worker'));
    };
    feed.ended.addEventListener('abort', end, { once: true });
  }

  get position(): number {
    return this.feed.position;
  }

  get allSeeParked(): boolean {
    return this.#parts.allSeeParked();
  }

  /** For the test kit: how many commands wait in memory for a rate, or behind one that does. */
  get awaitingClock(): number {
    const jobs = [...this.jobs, ...this.#returned.jobs];
    const first = new Set(jobs.filter(({ state, permit }) => state === 'waiting' && permit?.awaitsClock));
    const keys = new Set([...first].map(({ key }) => key));
    return (
      first.size + jobs.filter(({ key, state }) => key !== null && keys.has(key) && isWaitingToStart(state)).length
    );
  }

  /** Resolves once it is closed. Rejects at a batch that cannot be read. */
  async read(): Promise<void> {
    const { budget } = this.#parts;
    await this.#openParked();
    for (await this.feed.ready(); !this.closed && !this.feed.ended.aborted; await this.feed.ready()) {
      const room = budget.roomFor(this.#held);
      this.crowded = !room;
      if (room) {
        this.#submit(this.feed.take(Math.min(room.count, MAX_TAKEN_AT_ONCE), Math.min(room.bytes, MAX_BYTES_AT_ONCE)));
        this.commit();
      } else {
        await this.#waitForRoom();
      }
      await nextTurn();
    }
  }

  /** Starts nothing more. What is running goes on to its reply. */
  close(): void {
    this.closed = true;
    this.#parts.pipeline.drop([...this.jobs, ...this.#returned.jobs]);
    this.#parts.budget.freed.notify();
  }

  commit(): void {
    this.#commitDue = false;
    const [lowest] = this.jobs;
    const offset = lowest?.record?.offset ?? this.feed.position;
    if (offset >= 0) this.feed.finish(offset);
  }

  ended(job: Job): void {
    this.#parts.budget.release(this.#held, job.bytes);
    if (job.state === 'unfinished') {
      this.stuck(job);
      return;
    }
    if (job.key !== null) this.parked?.keys.left(job.key);
    this.jobs.delete(job);
    if (this.#commitDue) return;
    this.#commitDue = true;
    setImmediate(() => this.commit());
  }

  /** The key's later commands are dropped before they can overtake this one. */
  stuck(job: Job): void {
    if (!this.closed) this.#parts.onStuck(job.record as IncomingRecord, job.error);
  }

  /** Nothing is read before it is known which keys are blocked. */
  async #openParked(): Promise<void> {
    const { topic, partition, ended } = this.feed;
    try {
      const parked = await this.#parts.pipeline.env.parking.partition(topic, partition, this.#returned);
      this.parked = parked;
      parked?.log.lost.addEventListener('abort', () => void this.#startOver(parked.log.lost.reason));
      if (ended.aborted) parked?.log.close(ended.reason);
      await parked?.open();
    } catch (error) {
      if (this.parked) this.parked.log.close(error);
      else await this.#startOver(error);
    }
  }

  async #startOver(error: unknown): Promise<void> {
    if (this.closed) return;
    this.close();
    await sleep(REBALANCE_MS, this.feed.ended);
    if (!this.feed.ended.aborted) this.#parts.onParkingLost(this.feed, error);
  }

  async #waitForRoom(): Promise<void> {
    const { budget, pipeline } = this.#parts;
    const freed = budget.freed.next();
    if (!this.parked?.isBusy) return freed;
    pipeline.makeRoom(this);
    await endsWithin(MAKE_ROOM_MS, freed);
  }

  /** All are held before any is submitted, since the first may already close the partition. */
  #submit(records: readonly IncomingRecord[]): void {
    const { pipeline, budget } = this.#parts;
    const jobs = records.map((record) => {
      const job = jobOf(pipeline, this, record);
      this.jobs.add(job);
      budget.hold(this.#held, job.bytes);
      return job;
    });
    for (const job of jobs) pipeline.submit(job);
  }
}
