import { deferred } from '../async/deferred.js';
import type { KeptValue } from '../ledger/port.js';
import { AttemptContext } from './context.js';
import type { Job } from './environment.js';
import type { FollowUp } from './follow-ups.js';
import type { Change } from './journal.js';
import { TimeLimit } from './time-limit.js';
import type { Verdict } from './verdict.js';

export type Ending =
  | { readonly how: 'returned'; readonly verdict: Verdict }
  | { readonly how: 'threw'; readonly error: unknown }
  | { readonly how: 'timed out' }
  | { readonly how: 'lost' };

/** One run of a command's middleware and steps. It ends once: by itself, at its time limit, or with its session. */
export class Attempt {
  readonly job: Job;
  readonly context: AttemptContext;
  readonly followUps: FollowUp[] = [];
  readonly releases: KeptValue[] = [];
  /** What a durable handler has prepared. */
  change: Change | undefined;
  ended = false;
  /** Resolves when the user's code has really ended, which may be long after the attempt has. */
  running: Promise<void> | undefined;
  readonly #ending = deferred<Ending>();
  readonly #limit: TimeLimit;
  #controller: AbortController | undefined;
  readonly #onLost = (): void =>
    this.#abort('lost', new DOMException('the worker stopped or lost its session', 'AbortError'));

  constructor(job: Job) {
    const { timeoutMs } = job.handler;
    this.job = job;
    this.context = new AttemptContext(this);
    this.#limit = new TimeLimit(timeoutMs, () => {
      this.#abort(
        'timed out',
        new DOMException(`the handler passed its time limit of ${timeoutMs} ms`, 'TimeoutError'),
      );
    });
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  /** Once it has ended: whether it took longer than its time limit. */
  get overdue(): boolean {
    return this.#limit.spent;
  }

  run(work: (attempt: Attempt) => Promise<Verdict>): Promise<Ending> {
    this.job.reservation.session.listeners.add(this.#onLost);
    this.#limit.resume();
    this.running = work(this).then(
      (verdict) => this.#end({ how: 'returned', verdict }),
      (error: unknown) => this.#end({ how: 'threw', error }),
    );
    return this.#ending.promise;
  }

  /** Keeps a step from starting after an earlier one outlived the attempt. */
  throwIfEnded(): void {
    if (this.ended) throw this.#controller?.signal.reason ?? new Error('the attempt has already ended');
  }

  /** Waiting for Redis or a rival is not the handler's doing, and does not count toward its time limit. */
  offTheClock<Result>(wait: () => Promise<Result>): Promise<Result> {
    return this.#limit.pausedFor(wait);
  }

  #abort(how: 'timed out' | 'lost', reason: Error): void {
    this.#end({ how });
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
  }

  #end(ending: Ending): void {
    if (this.ended) return;
    this.ended = true;
    this.#limit.pause();
    this.job.reservation.session.listeners.delete(this.#onLost);
    this.#ending.resolve(ending);
  }
}
