import { TimeLimit } from '../../async/time-limit.js';
import type { Command } from '../../definition/command.js';
import type { FollowUpOptions, Reply } from '../../definition/dispatch.js';
import type { Awaitable } from '../../definition/validation.js';
import type { KeptValue } from '../../ledger/port.js';
import type { Permit } from '../../parking/gates/limits.js';
import type { Wait } from '../../parking/wait.js';
import type { FollowUp, PendingChange } from '../effects.js';
import type { Job } from '../job.js';
import type { Verdict } from '../verdict.js';
import { AttemptContext, type ContextOwner } from './context.js';
import { Requests } from './requests.js';
import { Suspension } from './suspension.js';

export type AttemptEnd =
  | { readonly how: 'returned'; readonly verdict: Verdict }
  | { readonly how: 'threw'; readonly error: unknown }
  | { readonly how: 'timed out' }
  | { readonly how: 'waits'; readonly wait: Wait }
  | { readonly how: 'lost' };

/** One run of a command's middleware and steps. It ends once: by itself, at its time limit, for a wait, or with its session. */
export class Attempt implements ContextOwner {
  readonly job: Job;
  readonly context: AttemptContext;
  readonly followUps: FollowUp[] = [];
  readonly releases: KeptValue[] = [];
  /** What a durable handler has prepared. */
  change: PendingChange | undefined;
  ended = false;
  /** Its number at the outage gate, and its share of its handler's limit. */
  start = 0;
  permit: Permit | undefined;
  /** Resolves when the user's code has really ended, which may be long after the attempt has. */
  running: Promise<void> | undefined;
  /** Set once it has waited for another command. */
  suspension: Suspension | undefined;
  /** Set once it has called `ctx.request`. */
  requests: Requests | undefined;
  readonly #limit: TimeLimit;
  #controller: AbortController | undefined;
  #abort: ((end: AttemptEnd, reason: DOMException) => void) | undefined;

  constructor(job: Job) {
    this.job = job;
    this.context = new AttemptContext(this);
    this.#limit = new TimeLimit(job.handler.timeoutMs);
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  /** Once it has ended: whether it took longer than its time limit. */
  get overdue(): boolean {
    return this.#limit.spent;
  }

  /** Whether anything must be applied, committed or waited for before its verdict can be stored. */
  get hasEffects(): boolean {
    const { followUps, releases, job } = this;
    return followUps.length + releases.length > 0 || job.reservation.hasStaged || !!this.change || !!this.suspension;
  }

  /** It sets a timer and makes a promise only if `work` gives one. */
  run<Argument>(
    work: (attempt: Attempt, argument: Argument) => Awaitable<Verdict>,
    argument: Argument,
  ): Awaitable<AttemptEnd> {
    this.#limit.resume();
    try {
      const verdict = work(this, argument);
      return verdict instanceof Promise ? this.#watch(verdict) : this.#end({ how: 'returned', verdict });
    } catch (error) {
      return this.#end({ how: 'threw', error });
    }
  }

  /** Keeps a step from starting after an earlier one outlived the attempt. */
  throwIfEnded(): void {
    if (this.ended) throw this.#controller?.signal.reason ?? new Error('the attempt has already ended');
  }

  /** Ends an attempt that is awaiting something, so that its command can wait without it. Middleware cannot undo that. */
  abortToWait(wait: Wait): DOMException {
    const reason = new DOMException('the command must wait, and will be run again', 'AbortError');
    this.#abort?.({ how: 'waits', wait }, reason);
    return reason;
  }

  /** As `abortToWait`, from within the attempt's own code. */
  endToWait(wait: Wait): never {
    throw this.abortToWait(wait);
  }

  /** For a wait for another command, which may need this one's slot to finish. */
  withoutSlot<Result>(waiting: Promise<Result>): Promise<Result> {
    this.suspension ??= new Suspension(this);
    return this.suspension.during(waiting);
  }

  request(command: Command, input: unknown, options: FollowUpOptions): Promise<Reply> {
    this.requests ??= new Requests(this);
    return this.requests.ask(command, input, options);
  }

  /** Waiting for Redis, a rival or a reply is not the handler's doing, and does not count toward its time limit. */
  offTheClock<Result>(wait: () => Promise<Result>): Promise<Result> {
    return this.#limit.pausedFor(wait);
  }

  #watch(working: Promise<Verdict>): Promise<AttemptEnd> {
    const { handler, reservation } = this.job;
    return new Promise((resolve) => {
      const end = (how: AttemptEnd, reason?: DOMException): void => {
        if (this.ended) return;
        reservation.session.listeners.delete(onLost);
        resolve(this.#end(how));
        if (!reason) return;
        this.#controller ??= new AbortController();
        this.#controller.abort(reason);
      };
      const onLost = (): void =>
        end({ how: 'lost' }, new DOMException('the worker stopped or lost its session', 'AbortError'));
      reservation.session.listeners.add(onLost);
      this.#abort = end;
      this.#limit.whenPassed(() => {
        const message = `the handler passed its time limit of ${handler.timeoutMs} ms`;
        end({ how: 'timed out' }, new DOMException(message, 'TimeoutError'));
      });
      this.running = working.then(
        (verdict) => end({ how: 'returned', verdict }),
        (error: unknown) => end({ how: 'threw', error }),
      );
    });
  }

  #end(end: AttemptEnd): AttemptEnd {
    this.ended = true;
    this.#limit.pause();
    this.requests?.close();
    return end;
  }
}
