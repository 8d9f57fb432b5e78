import type { Awaitable } from '../../definition/validation.js';
import type { Commit, Committed } from '../../event-store/port.js';
import type { Envelope } from '../../protocol/envelope.js';
import type { FollowUp, PendingChange } from '../effects.js';
import type { Job } from '../job.js';
import type { Verdict } from '../verdict.js';
import type { Attempt } from './attempt.js';

/** What the pipeline needs for handlers that commit in PostgreSQL: aggregates and transactional ones. */
export interface DurableHandlers {
  /** Throws a `Rejection` if the command's `consistency` or `returning` cannot be granted. */
  checkDispatchOptions(job: Job): void;
  /** The run step. It sets the attempt's `change`, and gives the result or a promise of it. */
  run(attempt: Attempt, input: unknown): unknown;
  commit(
    commit: Commit,
    change: PendingChange | undefined,
    keep: boolean,
    followUps: readonly FollowUp[],
  ): Promise<Committed>;
  /** Whether the subscriptions that the command waits for, but for `except`, got past its events in time. */
  caughtUp(command: Envelope, events: NonNullable<Verdict['events']>, except: string | undefined): Awaitable<boolean>;
}
