import type { AsyncResource } from 'node:async_hooks';
import type { IncomingRecord } from '../broker/port.js';
import type { ReplyForm } from '../codec/reply-form.js';
import type { Handler } from '../definition/handler.js';
import type { ParkedMark } from '../ledger/records.js';
import type { Reservation } from '../ledger/reservation.js';
import type { Position } from '../parking/entry.js';
import type { RequestGates } from '../parking/gates/gates.js';
import type { Permit } from '../parking/gates/limits.js';
import type { ParkedPartition } from '../parking/parked-partition.js';
import type { ParkedCommand } from '../parking/record.js';
import type { ReturnedCommand } from '../parking/returned.js';
import type { Wait } from '../parking/wait.js';
import type { Envelope, ReturnAddress } from '../protocol/envelope.js';
import type { Outcome } from '../protocol/outcome.js';
import type { Effects } from './effects.js';
import type { Environment, Origin } from './environment.js';
import type { Identified } from './identify.js';
import type { KeyQueue, QueueEntry } from './key-queues.js';
import type { Observation } from './observer.js';
import type { Event, State } from './states.js';
import type { Verdict } from './verdict.js';

/** Where commands that share an order by key come from: a partition, or callers in this process. */
export interface Source {
  readonly keyQueues: Map<string, KeyQueue<Job>>;
  /** Those that are not done, in the order in which they came. */
  readonly jobs: ReadonlySet<Job>;
  /** Where its commands are parked, if they can be. */
  readonly parked?: ParkedPartition;
  /** No worker of the group would run a command ahead of a parked one. */
  readonly allSeeParked?: boolean;
  /** It has more commands than it has room for. */
  readonly crowded?: boolean;
  /** The job is `done` or `unfinished`. Its key's next command has not started yet. */
  ended(job: Job): void;
}

/** Whoever waits for a command that runs in place. */
export interface Caller {
  /** Without a verdict if the worker stopped first. */
  resolve(verdict: Verdict | undefined): void;
  reject(error: unknown): void;
}

/** What a job knows of the pipeline that it is in. */
export interface JobHost {
  readonly env: Environment;
  /** For jobs without one of their own. */
  readonly asyncContext: AsyncResource;
  move(job: Job, event: Event): void;
  /** The job holds less, though its state is the same. */
  reschedule(job: Job): void;
  leaveKey(job: Job): void;
}

/** One interruption is bad luck. After two, the command may be what kills its worker. */
const INTERRUPTIONS_BEFORE_ALONE = 2;

/** One delivery of a command. Its fields are in the order in which the stages fill them. */
export class Job implements Position {
  readonly env: Environment;
  readonly source: Source;
  /** Null for a command that has no order. */
  key: string | null;
  /** Its place in its key's order. The scheduler numbers those that have no record. */
  offset = -1;
  tie = 0;
  state: State = 'decoding';
  /** Its source has closed, so it must not start. If it has started, it goes on to its reply. */
  dropped = false;
  /** Why it was dropped, if a stage threw. */
  error: unknown;
  /** Its stages run in this, so that a handler sees its own trace and its caller's AsyncLocalStorage. */
  asyncContext: AsyncResource;

  /** A job has a record from Kafka, or else a caller. */
  record: IncomingRecord | undefined;
  caller: Caller | undefined;
  origin: Origin | undefined;
  /** Set if its record has come back from parking. */
  returned: ReturnedCommand | undefined;
  /** What it counts for in the worker's budget. */
  bytes = 0;

  command!: Envelope;
  /** Undefined if no reply can be sent. */
  replyAddress: ReturnAddress | undefined;
  replyForm: ReplyForm | undefined;
  observation: Observation | undefined;
  handler!: Handler;
  identified!: Identified;
  /** Set if it arrived outside its ttl: the outcome for an id that is new. */
  tooLate: Outcome | undefined;
  /** The id's record as it was last seen without an owner. Undefined until Redis has been asked. */
  lastSeen: string | undefined;
  /** How often it has asked for its id. */
  admissions = 0;
  reservation!: Reservation;

  /** The attempts that this delivery has started. */
  starts = 0;
  /** Waits in a row for an owner, a conflict or an outage. Each is longer than the last. */
  waits = 0;
  backoffMs = 0;
  verdict!: Verdict;
  effects: Effects | undefined;
  /** Set if its dead letter was still on its way when its outcome was stored. */
  deadLettering: Promise<void> | undefined;
  /** Set while its aborted handler may still be running. It keeps its place and its slot for that long. */
  lingering: Promise<void> | undefined;
  /** Goes on with an attempt that gave its slot up. */
  resume: (() => void) | undefined;

  /** Why it is waiting, or is to be parked. */
  wait: Wait | undefined;
  /** When a wait for a time ends, by Redis's clock. */
  until = 0;
  /** When it first met a wait that `maxWaitMs` ends. */
  waitingSince: number | undefined;
  /** What this delivery's waits add up to. */
  waitedMs = 0;
  /** Its partition needs the room, so even a short wait is parked. */
  inTheWay = false;
  /** Why Kafka refused its record for the parking topic. */
  unparkable: string | undefined;
  /** Set when its admission finds another delivery parked. */
  original: ParkedMark | undefined;
  /** The replies to its `ctx.request` calls so far. They are parked with it. */
  replies: ParkedCommand['replies'];

  /** Its place in its limit's queue, until its attempt takes that over. */
  permit: Permit | undefined;
  /** This delivery has met an outage itself. */
  metOutage = false;
  /** For one that runs in place: when a gate first stopped it, by `performance.now()`, and the answer if it cannot wait. */
  stoppedAt: number | undefined;
  turnedAway: Verdict | undefined;

  // These are the scheduler's.
  queueEntry: QueueEntry<Job> | undefined;
  holdsPlace = false;
  slots = 0;
  aboutToStart = false;
  /** The tick at which it entered its state. */
  since = 0;

  readonly #host: JobHost;
  #wake: (() => void) | undefined;

  constructor(host: JobHost, source: Source, key: string | null) {
    this.#host = host;
    this.env = host.env;
    this.asyncContext = host.asyncContext;
    this.source = source;
    this.key = key;
  }

  /** Empty in a service without tenants. */
  get tenant(): string {
    return this.identified.entry.tenant;
  }

  get gates(): RequestGates {
    return this.env.parking.gates.of(this.handler.command.name);
  }

  get runsAlone(): boolean {
    return this.reservation.history.interruptions >= INTERRUPTIONS_BEFORE_ALONE;
  }

  move(event: Event): void {
    this.#host.move(this, event);
  }

  /** A stage threw, for a reason that is not the command's. */
  abort(error: unknown): void {
    this.error = error;
    this.move('drop');
  }

  /** Resolves after `ms`, or when it is dropped. */
  pause(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, this.dropped ? 0 : ms);
      this.#wake = (): void => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  lingerUntil(work: Promise<unknown>): void {
    const ended = (): void => {
      if (this.lingering !== lingering) return;
      this.lingering = undefined;
      this.#host.reschedule(this);
    };
    const lingering = work.then(ended, ended);
    this.lingering = lingering;
  }

  /** Ends its `pause`. */
  wake(): void {
    this.#wake?.();
  }

  markDropped(): void {
    this.dropped = true;
    this.wake();
  }

  /** It goes on as a command that has no order, and its key's next need not wait for it. */
  leaveKey(): void {
    this.#host.leaveKey(this);
  }
}
