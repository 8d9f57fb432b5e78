import { type ReplyErrors, TITLE_PREFIX } from './rejection.js';

/** How a command ended. Everything that two replies to one id have in common comes from here. */
export interface Outcome {
  readonly status: number;
  /** Epoch milliseconds. */
  readonly time: number;
  /** JSON: the result of a success, or the errors of a failure. */
  readonly body: string;
}

/** The status of a success on a delivery whose wait for subscriptions ran out. It is never stored. */
export const NOT_YET_CONSISTENT = 202;

export function success(resultJson: string): Outcome {
  return { status: 201, time: Date.now(), body: resultJson };
}

export function failure(errors: ReplyErrors): Outcome {
  return { status: errors[0].status, time: Date.now(), body: JSON.stringify(errors) };
}

export function succeeded(outcome: Outcome): boolean {
  return outcome.status < 300;
}

export function errorsOf(failed: Outcome): ReplyErrors {
  return JSON.parse(failed.body) as ReplyErrors;
}

/** A handler may refuse with 410 too, under a title of its own. */
export function isCancelled(outcome: Outcome): boolean {
  return outcome.status === 410 && errorsOf(outcome)[0].title === `${TITLE_PREFIX}Cancelled`;
}
