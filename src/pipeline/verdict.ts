import type { Entry } from '../ledger/entry.js';
import type { Envelope } from '../protocol/envelope.js';
import { failure, type Outcome } from '../protocol/outcome.js';
import { type ReplyErrors, replyError, type Title } from '../protocol/rejection.js';
import { shorten } from '../protocol/text.js';
import { withoutSecrets } from '../telemetry/cause.js';

/** What one delivery of a command is answered with. */
export interface Verdict {
  readonly outcome: Outcome;
  /** Set if the outcome is stored. Every reply from it then has the same id. */
  readonly idDigest?: string;
  readonly attempts: number;
  /** For the dead letter: what the sender is not told. */
  readonly cause?: string;
  /** For the dead letter, in place of the error's title. */
  readonly reason?: string;
  /** This outcome has its dead letter already. */
  readonly deadLettered?: boolean;
  /** Set if a gate turned the command away in place. That is no outcome, and it may be sent again after this long. */
  readonly retryAfterMs?: number;
  /** Where its events end, if it has any. */
  readonly events?: { readonly tenant: string; readonly position: number };
}

/** The verdict of an outcome that is stored under `entry`. `position` is that of its last event, if it has any. */
export function stored({ idDigest, tenant }: Entry, verdict: Verdict, position?: number): Verdict {
  const { outcome, attempts, cause, deadLettered } = verdict;
  return { outcome, attempts, cause, deadLettered, idDigest, events: position ? { tenant, position } : undefined };
}

export function logFields({ request, id, correlation_id }: Envelope): Record<string, string> {
  return { request: shorten(request, 200), command_id: id, correlation_id };
}

export function refusedWith(errors: ReplyErrors, cause?: string): Verdict {
  return { outcome: failure(errors), attempts: 0, cause };
}

export function refused(title: Title, detail: string, cause?: string): Verdict {
  return refusedWith([replyError(title, detail)], cause);
}

export const FAILED_DETAIL = 'the command failed; the log and the dead letter have the cause';

/** The sender learns that it failed, and the operator why. */
export function failed(cause: string): Verdict {
  return refused('Failed', FAILED_DETAIL, cause);
}

/** Errors from users' code, within the limit on their number. */
export function rejected(errors: ReplyErrors, command: Envelope, maxErrors: number): Verdict {
  const [first = errors[0], ...rest] = errors
    .slice(0, maxErrors)
    .map((error) => ({ ...error, detail: shorten(withoutSecrets(error.detail, command), 2000) }));
  return refusedWith([first, ...rest]);
}
