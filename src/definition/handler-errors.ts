// What a handler throws to say what kind of failure it has met. Any other error spends an attempt and is retried.
import { messageOf } from '../protocol/text.js';
import { expect, expectOnly } from './expect.js';

/** The longest that a command is told to wait at one time: 400 days. */
export const LONGEST_WAIT_MS = 400 * 86_400_000;

const BRAND = Symbol.for('behest.handlerError');

export type Advice =
  | { readonly kind: 'unavailable'; readonly retryAfterMs: number }
  | { readonly kind: 'later'; readonly ms: number }
  | { readonly kind: 'fail' };

/** Undefined for any other error. A service may import another copy of the package than the one that runs it. */
export function adviceOf(error: unknown): Advice | undefined {
  try {
    return (error as { [BRAND]?: Advice } | undefined)?.[BRAND];
  } catch {
    // Users' code can throw a Proxy that throws in its turn.
    return undefined;
  }
}

function advising(maker: (...args: never[]) => Error, name: string, cause: unknown, advice: Advice): Error {
  const error = typeof cause === 'string' ? new Error(cause) : new Error(messageOf(cause), { cause });
  error.name = name;
  Error.captureStackTrace(error, maker);
  return Object.defineProperty(error, BRAND, { value: advice });
}

/** The options of `unavailable`. */
export interface UnavailableOptions {
  /**
   * The least time to wait before a command tries the dependency again, in milliseconds. `null`, `NaN` or a negative
   * number, as a bad `Retry-After` header gives, counts as not set. Default: Behest's own backoff alone.
   */
  readonly retryAfterMs?: number | null;
}

/**
 * Makes the error that a handler throws when something it depends on is down. The command spends no attempt. All of the
 * handler's commands wait, in every worker, while one at a time tries again with a backoff of up to 30 s. When one
 * succeeds, the others follow.
 *
 * `cause` is text or an error, and is shown to operators. A command that has waited for `maxWaitMs` (3 days by default)
 * gets 503 `GaveUp` and a dead letter.
 *
 * @example
 * ```ts
 * const answer = await fetch('https://gateway.example/charges', { method: 'POST', signal: ctx.signal });
 * if (answer.status === 503) throw unavailable('the gateway answered 503', { retryAfterMs: 5000 });
 * ```
 */
export function unavailable(cause: unknown = 'a dependency is unavailable', options: UnavailableOptions = {}): Error {
  expectOnly('unavailable', options, ['retryAfterMs']);
  const given = options.retryAfterMs ?? 0;
  expect(typeof given === 'number', 'unavailable: retryAfterMs', 'a number of milliseconds', given);
  // The number comes from a dependency that is failing. To refuse it would turn the outage into dead letters.
  const retryAfterMs = given > 0 ? Math.min(Math.ceil(given), LONGEST_WAIT_MS) : 0;
  return advising(unavailable, 'Unavailable', cause, { kind: 'unavailable', retryAfterMs });
}

/**
 * Makes the error that a handler throws to have this command run again, from its first step, after `ms` milliseconds.
 * The command spends no attempt, and later commands with its key wait behind it.
 *
 * A command that has waited like this for `maxWaitMs` (3 days by default) gets 503 `GaveUp` and a dead letter.
 */
export function retryLater(ms: number): Error {
  const holds = typeof ms === 'number' && ms >= 0 && ms <= LONGEST_WAIT_MS;
  expect(holds, 'the argument of retryLater', `a number of milliseconds from 0 to ${LONGEST_WAIT_MS}`, ms);
  return advising(retryLater, 'RetryLater', `the handler asked to run again in ${ms} ms`, {
    kind: 'later',
    ms: Math.ceil(ms),
  });
}

/**
 * Makes the error that a handler throws when no retry will help and an operator should look. The command gets 500 and a
 * dead letter at once. `cause` is text or an error: it goes to the log and the dead letter, and not to the sender.
 */
export function fail(cause: unknown = 'the handler called fail'): Error {
  return advising(fail, 'Failed', cause, { kind: 'fail' });
}
