import { AsyncResource } from 'node:async_hooks';
import type { Awaitable } from '../definition/validation.js';
import type { Position } from '../parking/entry.js';
import type { DurableHandlers } from './attempt/durable-handlers.js';
import type { Environment } from './environment.js';
import type { Job, JobHost, Source } from './job.js';
import type { KeyQueue } from './key-queues.js';
import { Scheduler } from './scheduler.js';
import { admit, giveBack, lookUp, noteQueued, waitForOwner } from './stages/admit.js';
import { Authentication } from './stages/authenticate.js';
import { commit } from './stages/commit.js';
import { decode } from './stages/decode.js';
import { end, linger, recover, release } from './stages/end.js';
import { follow } from './stages/follow.js';
import { park } from './stages/park.js';
import { Replies } from './stages/reply.js';
import { review } from './stages/review.js';
import { route } from './stages/route.js';
import { backOff, resume, run } from './stages/run.js';
import { deadLetter, finishClaims, settle } from './stages/settle.js';
import { wait } from './stages/wait.js';
import { type Event, type EventIn, isWaitingToStart, nextState, type State } from './states.js';

/** Does one job's work in a state, and says what happened. Without an event, something else moves the job on. */
type Stage<In extends State> = (job: Job) => Awaitable<EventIn<In>> | undefined;

/** Makes one call to its port for all the jobs that entered its state in one turn of the event loop, and moves each. */
interface BatchStage {
  readonly run: (jobs: Job[]) => Promise<void> | void;
  jobs: Job[];
}

/** In any other state a job is not about to start, and its place in its limit's queue would hold others up. */
const KEEPING_PERMIT: ReadonlySet<State> = new Set(['running', 'waiting', 'ready', 'queued', 'admitting']);

/** Moves jobs through the states of states.ts. Kafka, HTTP and `worker.dispatch` all come this way. */
export class Pipeline implements JobHost {
  readonly env: Environment;
  readonly asyncContext = new AsyncResource('behest');
  readonly authentication: Authentication;
  readonly replies: Replies;
  /** Set in a service that uses PostgreSQL. */
  durable: DurableHandlers | undefined;
  readonly #scheduler: Scheduler;
  readonly #stages: ReadonlyMap<State, Stage<State>>;
  readonly #batchStages: ReadonlyMap<State, BatchStage>;
  #flushDue = false;

  constructor(env: Environment) {
    this.env = env;
    this.authentication = new Authentication(env);
    this.replies = new Replies(env);
    this.#scheduler = new Scheduler(env, noteQueued);

    // The scheduler moves on those that are queued, ready or resuming, and attempt/suspension.ts those that are suspended.
    const stages: { [In in State]?: Stage<In> } = {
      decoding: decode,
      routing: route,
      authenticating: (job) => this.authentication.identify(job),
      lookingUp: lookUp,
      reviewing: review,
      following: follow,
      waitingForOwner: waitForOwner,
      running: (job) => (job.resume ? resume(job) : run(job, this.durable)),
      backingOff: backOff,
      waiting: wait,
      parking: park,
      deadLettering: deadLetter,
      lingering: linger,
      recovering: recover,
      releasing: release,
      done: end,
      unfinished: end,
    };
    // In the order in which they run. A commit must see the outcomes that were decided before it on their way.
    const batchStages: { [In in State]?: BatchStage['run'] } = {
      settling: settle,
      admitting: admit,
      committing: (jobs) => commit(jobs, this.durable),
      finishingClaims: finishClaims,
      replying: (jobs) => this.replies.send(jobs, this.durable),
    };
    this.#stages = new Map(Object.entries(stages) as [State, Stage<State>][]);
    this.#batchStages = new Map(Object.entries(batchStages).map(([state, run]) => [state as State, { run, jobs: [] }]));
  }

  /** Starts a job on its way: one with a record, or one that has its command already. */
  submit(job: Job): void {
    this.#scheduler.add(job);
    this.#enter(job, job.record ? 'decoding' : 'routing');
  }

  /** Keeps these jobs from starting. All are marked first, so that none overtakes an earlier one of its key. */
  drop(jobs: Iterable<Job>): void {
    const all = [...jobs];
    for (const job of all) job.markDropped();
    for (const job of all) if (isWaitingToStart(job.state)) this.move(job, 'drop');
  }

  move(job: Job, event: Event): void {
    const state = nextState(job.state, event);
    if (event === 'stalled') giveBack(job);
    // It has passed its turn, and the outcome was then not stored.
    if (state === 'recovering') this.#scheduler.add(job);
    this.#enter(job, job.dropped && isWaitingToStart(state) ? 'releasing' : state);
  }

  reschedule(job: Job): void {
    this.#scheduler.update(job);
  }

  leaveKey(job: Job): void {
    this.#scheduler.leaveKey(job);
  }

  /** Keeps a key's commands from `position` on behind a parked one. Undefined lets all go. */
  block(queue: KeyQueue<Job>, position: Position | undefined): void {
    this.#scheduler.block(queue, position);
  }

  /** Parks what keeps a full source from taking more. */
  makeRoom(source: Source): void {
    this.#scheduler.makeRoom(source);
  }

  #enter(job: Job, state: State): void {
    job.state = state;
    if (job.permit && !KEEPING_PERMIT.has(state)) job.permit.giveBack();
    const stage = this.#stages.get(state);
    const event = stage ? job.asyncContext.runInAsyncScope(this.#work, this, job, stage) : this.#addToBatch(job);
    if (event) this.move(job, event);
    // Only now, so that a job is in the batch to be settled before its key's next command is.
    else this.#scheduler.update(job);
  }

  /** Gives the event, if the stage knows it at once. */
  #work(job: Job, stage: Stage<State>): Event | undefined {
    try {
      const event = stage(job);
      if (!(event instanceof Promise)) return event ?? undefined;
      event.then(
        (later) => this.move(job, later),
        (error: unknown) => job.abort(error),
      );
      return undefined;
    } catch (error) {
      job.error = error;
      return 'drop';
    }
  }

  /** There is no timer: a lone command waits for nothing, and batches grow with load. */
  #addToBatch(job: Job): undefined {
    if (!this.#batchStages.get(job.state)?.jobs.push(job) || this.#flushDue) return;
    this.#flushDue = true;
    this.asyncContext.runInAsyncScope(setImmediate, undefined, () => this.#flush());
  }

  #flush(): void {
    this.#flushDue = false;
    for (const [state, stage] of this.#batchStages) if (stage.jobs.length > 0) void this.#runBatch(state, stage);
  }

  async #runBatch(state: State, stage: BatchStage): Promise<void> {
    const { jobs } = stage;
    stage.jobs = [];
    try {
      await stage.run(jobs);
    } catch (error) {
      for (const job of jobs) if (job.state === state) job.abort(error);
    }
  }
}
