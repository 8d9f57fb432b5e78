import { backoff, endsWithin } from '../async/time.js';
import { succeeded } from '../protocol/outcome.js';
import { Rejection } from '../protocol/rejection.js';
import { Attempt } from './attempt.js';
import type { Job } from './environment.js';
import { applyEffects, runToResult } from './result.js';
import { causeOf, failed, logFields, refused, rejected, type Verdict } from './verdict.js';

export interface Executed {
  readonly verdict: Verdict;
  /** Set if the handler has passed its time limit. Resolves when it has ended or its grace period has. */
  readonly lingering?: Promise<void>;
}

const MAX_BACKOFF_MS = 30_000;
/** One interruption is bad luck. After two, the command may be what kills its worker. */
const INTERRUPTIONS_BEFORE_ALONE = 2;

async function linger({ job, running }: Attempt): Promise<void> {
  const { settings, counts } = job.env;
  if (!running || (await endsWithin(settings.abortGraceMs, running))) return;
  counts.abandoned++;
  settings.log.error(
    logFields(job.command),
    `a handler is still running ${settings.abortGraceMs} ms after its signal was aborted, and the next command of its ` +
      'key may start beside it: pass ctx.signal to what the handler waits for',
  );
}

/** Takes a slot, and makes sure that the command is still this worker's to start. */
async function getReady({ reservation, turn }: Job): Promise<boolean> {
  const { session } = reservation;
  const alone = reservation.history.interruptions >= INTERRUPTIONS_BEFORE_ALONE;
  await turn.takeSlot(alone, false);
  if (alone && !turn.dropped) await reservation.note({ alone });
  if (!session.leased) await reservation.confirmSession();
  return !session.aborted && !turn.dropped;
}

/** Runs attempts until one gives a verdict. Undefined if the command is dropped or the session lost before that. */
export async function execute(job: Job): Promise<Executed | undefined> {
  const { handler, command, reservation, turn } = job;
  const { log, maxErrors } = job.env.settings;
  const { attempts, backoffMs } = handler.retry;

  const before = reservation.history;
  if (before.failures + before.crashes >= attempts) {
    const cause = `its attempts are spent: it threw ${before.failures} times, and its worker died ${before.crashes} times while it ran alone`;
    return { verdict: { ...failed(cause), attempts: reservation.attempt - 1 } };
  }

  while (await getReady(job)) {
    const attempt = new Attempt(job);
    const ending = await attempt.run(runToResult);
    let verdict: Verdict;
    if (ending.how === 'returned') {
      verdict = ending.verdict;
      const hasEffects = attempt.followUps.length + attempt.releases.length > 0;
      if (hasEffects && succeeded(verdict.outcome)) verdict = await applyEffects(attempt, verdict);
    } else if (ending.how === 'threw' && ending.error instanceof Rejection) {
      verdict = rejected(ending.error.errors, command, maxErrors);
    } else if (ending.how === 'threw') {
      const cause = causeOf(ending.error, command);
      const failures = reservation.history.failures + 1;
      if (failures + reservation.history.crashes < attempts) {
        log.warn(
          { ...logFields(command), attempt: reservation.attempt, cause },
          'a handler threw: it will be tried again',
        );
        await reservation.note({ failures, alone: false });
        turn.freeSlot();
        await turn.pause(backoff(failures, backoffMs, Math.max(backoffMs, MAX_BACKOFF_MS)));
        continue;
      }
      verdict = failed(cause);
    } else if (ending.how === 'timed out') {
      const detail = `the handler passed its time limit of ${handler.timeoutMs} ms, and may have had effects`;
      return {
        verdict: { ...refused('HandlerTimeout', detail, detail), attempts: reservation.attempt },
        lingering: linger(attempt),
      };
    } else {
      await linger(attempt);
      return undefined;
    }
    return { verdict: { outcome: verdict.outcome, cause: verdict.cause, attempts: reservation.attempt } };
  }
  return undefined;
}
