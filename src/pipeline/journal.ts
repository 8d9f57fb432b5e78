import type { Commit, Committed } from '../event-store/port.js';
import type { Envelope } from '../protocol/envelope.js';
import type { Attempt } from './attempt.js';
import type { Job } from './environment.js';
import type { FollowUp } from './follow-ups.js';
import type { Verdict } from './verdict.js';

/** What one attempt of a durable handler has prepared and not committed: events, or an open transaction. */
export interface Change {
  /** It was cut off by an outage, so the attempt says nothing about the command. */
  readonly broken: boolean;
  /** After a timeout: whether the time went on waiting for a server that has fallen silent. */
  metSilence?(): Promise<boolean>;
  /** The reply's data, if the sender may ask for other than the result. */
  present?(result: unknown): unknown;
  /**
   * Commits the outcome, with what was prepared if `keep`. A conflict means that the attempt rested on an old state
   * or was cut off, and must be made again. It throws if the database refuses what was prepared.
   */
  commit(commit: Commit, keep: boolean): Promise<Committed>;
  /** Keeps what was prepared out of the commit, even if the command succeeds. */
  discard(): void;
  /** Lets go of its locks. Does nothing if it has. */
  abandon(): void;
}

/** What the pipeline needs for handlers that commit in PostgreSQL. */
export interface Journal {
  /** Throws a `Rejection` if the command's `consistency` or `returning` cannot be granted. */
  checkWishes(job: Job): void;
  /** The run step. It sets the attempt's `change`. */
  run(attempt: Attempt, input: unknown): Promise<unknown>;
  commit(commit: Commit, change: Change | undefined, keep: boolean, followUps: readonly FollowUp[]): Promise<Committed>;
  /** Whether the subscriptions that the command waits for, but for `except`, got past its events in time. */
  caughtUp(command: Envelope, events: NonNullable<Verdict['events']>, except: string | undefined): Promise<boolean>;
}
