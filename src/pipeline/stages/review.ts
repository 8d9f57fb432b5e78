import type { Awaitable } from '../../definition/validation.js';
import type { Rejection } from '../../protocol/rejection.js';
import { whyInvalid } from '../attempt/steps.js';
import type { Job } from '../job.js';
import { whyNotDelay } from '../put-on-topic.js';
import type { EventIn } from '../states.js';
import { refused, rejected, type Verdict } from '../verdict.js';
import { whyNotPark } from './park.js';
import { decide } from './settle.js';
import { giveUp, wasCutShort, whyTooLate } from './wait.js';

type Result = EventIn<'reviewing'>;

function refusedDelay(job: Job): Verdict | undefined {
  const { settings, parking } = job.env;
  const obstacle = whyNotDelay(settings, job.until - parking.clock.now(), whyNotPark(job));
  return obstacle === undefined ? undefined : refused('InvalidCommand', obstacle);
}

function parkUnless(job: Job, invalid: Rejection | undefined): Result {
  return invalid ? decide(job, rejected(invalid.errors, job.command, job.env.settings.maxErrors), 0) : 'park';
}

/** Says what becomes of a command that has its id, and is to be parked, has come back or is cancelled. */
export function review(job: Job): Awaitable<Result> {
  const { cancelledBy, attempt } = job.reservation;
  if (cancelledBy) {
    const detail =
      attempt === 1
        ? 'the command was cancelled, and was not run'
        : 'an operator cancelled the command after it had started';
    return decide(job, refused('Cancelled', detail), attempt - 1);
  }
  if (job.returned && wasCutShort(job, job.returned.entry)) return giveUp(job, job.returned.entry);
  const isDelayed = job.wait?.reason === 'delayed';
  const verdict = isDelayed ? refusedDelay(job) : job.returned && whyTooLate(job);
  if (verdict) return decide(job, verdict, 0);
  if (!isDelayed) return job.wait ? 'park' : 'mayStart';
  // Its sender hears of bad input now, and not when it is due.
  const invalid = whyInvalid(job);
  return invalid instanceof Promise ? invalid.then((late) => parkUnless(job, late)) : parkUnless(job, invalid);
}
