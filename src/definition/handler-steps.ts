import type { Claim } from './claim.js';
import type { CommandTypes } from './command.js';
import type { Context, Middleware } from './context.js';
import type { LimitOptions } from './limit.js';
import type { Awaitable } from './validation.js';

export interface RetryOptions {
  /** Runs in all, counting the first. Default 3. Losing a worker spends none. */
  readonly attempts?: number;
  /** The wait before the second attempt. It doubles each time, less up to half at random. Default 100. */
  readonly backoffMs?: number;
  /** The longest wait between two attempts, which may be days. Default 30,000, or `backoffMs` if that is more. */
  readonly maxBackoffMs?: number;
}

export interface BreakerOptions {
  /** When this many different commands in a row have thrown or timed out, that counts as `unavailable`. */
  readonly after: number;
}

export type Prepared<Input, Added> = [keyof Added] extends [never] ? Input : Omit<Input, keyof Added> & Added;

/** A command's steps, in the order that they run. Each may throw `reject(...)`; any other error is retried. */
export interface HandlerSteps<Types extends CommandTypes, Added> {
  /** Looks things up. The fields that it returns are laid over the input, for all later steps. */
  prepare?(input: Types['input'], ctx: Context<Types['options']>): Awaitable<Added>;
  /** True allows the command, `{ done: result }` ends it as a success without running it, and anything else is a 403. */
  authorize?(
    input: Prepared<Types['input'], Added>,
    ctx: Context<Types['options']>,
  ): Awaitable<boolean | { readonly done: Types['returned'] }>;
  /** The values that the command must get, all together, before it runs. */
  unique?(input: Prepared<Types['input'], Added>, ctx: Context<Types['options']>): Awaitable<readonly Claim[]>;
  /** Runs inside the service's middleware. */
  readonly middleware?: readonly Middleware[];
  readonly retry?: RetryOptions;
  /** Commands over the limit wait, with their keys. Default: none. */
  readonly limit?: LimitOptions<Types>;
  /** Takes a run of failures for an outage. Default: the service's, which `false` turns off for this handler. */
  readonly breaker?: BreakerOptions | false;
  /** The time limit of one attempt, without its waits for Redis or for a rival. Passing it is final. Default 30,000. */
  readonly timeoutMs?: number;
}
