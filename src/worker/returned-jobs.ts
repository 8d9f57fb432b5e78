import type { IncomingRecord } from '../broker/port.js';
import { parsingOverhead } from '../codec/json/footprint.js';
import type { KeyInMemory } from '../parking/blocked-keys.js';
import { notePlaces } from '../parking/due-places.js';
import type { ParkedPartition, PartitionOwner } from '../parking/parked-partition.js';
import type { Amount, ReturnedCommand } from '../parking/returned.js';
import { Job, type Source } from '../pipeline/job.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { wakeWaiters } from '../pipeline/stages/settle.js';
import type { Budget } from './budget.js';

/** The partition whose commands they are. */
export interface Home extends Source {
  readonly position: number;
  readonly closed: boolean;
  stuck(job: Job): void;
}

export function jobOf(pipeline: Pipeline, source: Source, record: IncomingRecord): Job {
  const job = new Job(pipeline, source, record.key?.toString('latin1') ?? null);
  job.record = record;
  job.offset = record.offset;
  job.bytes = record.size + parsingOverhead(record.value);
  return job;
}

/**
 * A partition's commands that have come back from parking. They share its keys' queues, but not its budget: it may be
 * full of commands that wait for them.
 */
export class ReturnedJobs implements Source, PartitionOwner {
  readonly jobs = new Set<Job>();
  readonly keyQueues: Source['keyQueues'];
  readonly #home: Home;
  readonly #pipeline: Pipeline;
  readonly #budget: Budget;
  readonly #held: Amount = { count: 0, bytes: 0 };

  constructor(home: Home, pipeline: Pipeline, budget: Budget) {
    this.keyQueues = home.keyQueues;
    this.#home = home;
    this.#pipeline = pipeline;
    this.#budget = budget;
  }

  get parked(): ParkedPartition | undefined {
    return this.#home.parked;
  }

  get allSeeParked(): boolean | undefined {
    return this.#home.allSeeParked;
  }

  get crowded(): boolean {
    return this.room() === undefined;
  }

  get position(): number {
    return this.#home.position;
  }

  room(): Amount | undefined {
    return this.#home.closed ? undefined : this.#budget.roomFor(this.#held);
  }

  hold(bytes: number): void {
    this.#budget.hold(this.#held, bytes);
  }

  release(bytes: number): void {
    this.#budget.release(this.#held, bytes);
  }

  inMemory(key: string): KeyInMemory | undefined {
    const queue = this.keyQueues.get(key);
    return (
      queue && {
        countBefore: (position) => queue.countBefore(position),
        blockFrom: (position) => this.#pipeline.block(queue, position),
      }
    );
  }

  submit(commands: readonly ReturnedCommand[]): void {
    const parked = this.parked as ParkedPartition;
    const jobs = commands.map((returned) => {
      const { entry, command } = returned;
      const job = jobOf(this.#pipeline, this, returned.record);
      if (entry.reason === 'duplicate' || entry.reason === 'reply') job.key = null;
      if (job.key !== null) ({ offset: job.offset, tie: job.tie } = entry.key ? entry : parked.nextPosition());
      job.returned = returned;
      job.dropped = this.#home.closed;
      job.waitingSince = command.waitingSince;
      job.replies = command.replies;
      this.jobs.add(job);
      return job;
    });
    const due = jobs.flatMap(({ key, returned, offset, tie }) =>
      key !== null && returned?.entry.reason === 'delayed' ? [{ returned, offset, tie }] : [],
    );
    const placing =
      due.length > 0
        ? notePlaces(
            parked.log,
            due.map((place) => [place.returned.entry, place]),
          )
        : undefined;
    for (const { returned } of due) returned.placing = placing;
    // All of their keys first, since the index counts all of them as being in memory from now on.
    for (const { key, returned } of jobs) if (key !== null && returned?.entry.key) parked.keys.ask(key);
    for (const job of jobs) this.#pipeline.submit(job);
  }

  ended(job: Job): void {
    const { parked } = this;
    const returned = job.returned as ReturnedCommand;
    this.jobs.delete(job);
    if (job.state === 'unfinished') {
      this.release(returned.entry.bytes);
      this.#home.stuck(job);
      return;
    }
    if (job.verdict) wakeWaiters(job);
    if (job.key !== null) parked?.keys.left(job.key);
    void parked?.finish(returned, returned.entry.key ? job.key : null);
  }
}
