import { endsWithin } from '../../async/time.js';
import type { IncomingRecord } from '../../broker/port.js';
import { deadLetterCause } from '../dead-letters.js';
import type { Job } from '../job.js';
import type { EventIn } from '../states.js';
import { stored, type Verdict } from '../verdict.js';

/** A dead-letter topic that is away holds up a key for no longer. The reply still waits for it. */
const DEAD_LETTER_MS = 2000;

/** Which way a verdict goes that only has to be stored. */
export function afterVerdict({ record, verdict, replyAddress }: Job): 'decided' | 'needsDeadLetter' {
  return record && deadLetterCause(verdict, replyAddress) ? 'needsDeadLetter' : 'decided';
}

/** Brings back the duplicates and rivals that wait for a command which has come back from parking. */
export function wakeWaiters({ env, reservation }: Job): void {
  for (const waiter of reservation?.parked?.waiters ?? []) env.parking.wake(waiter).catch(() => {});
}

/** Gives the job the verdict that is to become its outcome. */
export function decide(
  job: Job,
  { outcome, cause }: Verdict,
  attempts = job.reservation.attempt,
): 'prepared' | ReturnType<typeof afterVerdict> {
  job.verdict = { outcome, attempts, cause };
  job.wait = undefined;
  // The outcome will not list them, so nobody could wake them if this worker were lost once it is stored.
  if (job.returned) wakeWaiters(job);
  return job.handler.durable ? 'prepared' : afterVerdict(job);
}

export async function deadLetter(job: Job): Promise<EventIn<'deadLettering'>> {
  const { env, reservation, verdict, replyAddress } = job;
  // A worker that stood still may have been replaced, and its successor may succeed.
  await reservation.confirmSession();
  if (reservation.session.aborted && !job.handler.durable) return 'lost';
  const cause = deadLetterCause(stored(job.identified.entry, verdict), replyAddress);
  if (!cause) return 'decided';
  const writing = env.deadLetters.write(job.record as IncomingRecord, cause, replyAddress);
  if (await endsWithin(DEAD_LETTER_MS, writing)) {
    await writing;
    job.verdict = { ...verdict, deadLettered: true };
  } else {
    job.deadLettering = writing;
  }
  return 'decided';
}

/** Stores the outcomes in order. That write decides, and it fails if another worker has taken the command over. */
export async function settle(jobs: Job[]): Promise<void> {
  const { ledger, observer } = (jobs[0] as Job).env;
  const settled = await ledger.settle(jobs);
  for (let index = 0; index < jobs.length; index++) {
    const job = jobs[index] as Job;
    if (!settled[index]) {
      job.move('lost');
      continue;
    }
    observer.counts.outcomes++;
    observer.failed(job.command, job.verdict);
    job.verdict = stored(job.identified.entry, job.verdict, job.reservation.position);
    // The values of a handler that may still be running stay provisional until it has ended.
    const { lingering, reservation } = job;
    if (lingering && reservation.hasHold) job.lingerUntil(lingering.then(() => ledger.finishClaims([job])));
    job.move(reservation.hasHold && !lingering ? 'hasClaims' : 'settled');
  }
}

/** Keeps the values of those that succeeded, and frees the others'. */
export async function finishClaims(jobs: Job[]): Promise<void> {
  await (jobs[0] as Job).env.ledger.finishClaims(jobs);
  for (const job of jobs) job.move('settled');
}
