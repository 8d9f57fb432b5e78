import type { Claim } from './claim.js';
import type { CommandTypes } from './command.js';
import type { Context, Middleware } from './context.js';
import type { LimitOptions } from './limit.js';
import type { Awaitable } from './validation.js';

/** How often, and after how long, code that has thrown is run again. */
export interface RetryOptions {
  /** How many attempts are made in all, so 1 means no retry. Losing a worker spends no attempt. Default: 3. */
  readonly attempts?: number;
  /**
   * The wait before the second attempt, in milliseconds. It doubles for each later attempt, and each wait is shortened
   * at random by up to half. 0 retries at once. Default: 100.
   */
  readonly backoffMs?: number;
  /**
   * The longest wait between two attempts, in milliseconds. It may be days. Default: 30,000, or `backoffMs` if that is
   * more.
   */
  readonly maxBackoffMs?: number;
}

/** When a run of failures counts as an outage. */
export interface BreakerOptions {
  /**
   * How many different commands in a row must throw or time out. Behest then acts as if the handler had thrown
   * `unavailable`. Errors from `reject`, `fail` and `retryLater` are not counted.
   */
  readonly after: number;
}

export type Prepared<Input, Added> = [keyof Added] extends [never] ? Input : Omit<Input, keyof Added> & Added;

/**
 * The steps and settings that every kind of handler has. After validation the steps run in the order `prepare`,
 * `authorize`, `unique`. A step refuses the command by throwing what `reject` makes.
 */
export interface HandlerSteps<Types extends CommandTypes, Added> {
  /**
   * The first step, for looking things up. The fields of the object that it returns are merged over the input for all
   * later steps, so no sender can set them.
   */
  prepare?(input: Types['input'], ctx: Context<Types['options']>): Awaitable<Added>;
  /**
   * Decides whether the command may run, after `prepare`. Return true to go on, or `{ done: result }` to end the
   * command as a success without running it. Anything else refuses it with 403. Default: every command may run.
   */
  authorize?(
    input: Prepared<Types['input'], Added>,
    ctx: Context<Types['options']>,
  ): Awaitable<
    | boolean
    | {
        /** The result to reply with, in place of running the command. */
        readonly done: Types['returned'];
      }
  >;
  /**
   * Returns the unique values that the command claims before it runs, such as a username. It gets all of them or none:
   * if another owner has one, the command is refused with 422 `AlreadyTaken`. The values are freed if the command
   * fails.
   */
  unique?(input: Prepared<Types['input'], Added>, ctx: Context<Types['options']>): Awaitable<readonly Claim[]>;
  /** Middleware for this handler alone, inside the service's. The first in the list is the outermost. */
  readonly middleware?: readonly Middleware[];
  /**
   * How the command is retried when a step throws. Later commands with its key wait meanwhile. After the last attempt
   * it gets 500 and a dead letter. Default: 3 attempts, with a backoff from 100 ms.
   */
  readonly retry?: RetryOptions;
  /**
   * Limits the handler's rate or concurrency across all workers. A command over the limit waits, and so do later
   * commands with its key. Default: none.
   */
  readonly limit?: LimitOptions<Types>;
  /**
   * Treats a run of failures as an outage, so that commands wait instead of spending their attempts. `false` turns the
   * service's breaker off for this handler. Default: the service's `breaker`.
   */
  readonly breaker?: BreakerOptions | false;
  /**
   * The time limit of one attempt, in milliseconds. Waits for Redis, for a rival's claim and for `ctx.request` do not
   * count. At the limit `ctx.signal` aborts, and the command gets 504 and a dead letter without a retry. Default:
   * 30,000.
   */
  readonly timeoutMs?: number;
}
