import type { Awaitable } from '../../definition/validation.js';
import type { Rejection } from '../../protocol/rejection.js';
import { whyInvalid } from '../attempt/steps.js';
import type { Job } from '../job.js';
import type { EventIn } from '../states.js';
import { refused, rejected, type Verdict } from '../verdict.js';
import { whyNotPark } from './park.js';
import { decide } from './settle.js';
import { whyTooLate } from './wait.js';

type Result = EventIn<'reviewing'>;

function whyNotDelay(job: Job): Verdict | undefined {
  const { settings, parking } = job.env;
  const delayMs = Math.ceil(job.until - parking.clock.now());
  const obstacle = whyNotPark(job);
  if (obstacle) return refused('InvalidCommand', `the command is delayed, and cannot be parked: ${obstacle}`);
  if (delayMs <= settings.maxDelayMs) return undefined;
  const detail = `the command is delayed by ${delayMs} ms, past the limit of ${settings.maxDelayMs} (maxDelayMs)`;
  return refused('InvalidCommand', detail);
}

function parkUnless(job: Job, invalid: Rejection | undefined): Result {
  return invalid ? decide(job, rejected(invalid.errors, job.command, job.env.settings.maxErrors), 0) : 'park';
}

/** Says what becomes of a command that has its id, and is to be parked or has come back. */
export function review(job: Job): Awaitable<Result> {
  const isDelayed = job.wait?.reason === 'delayed';
  const verdict = isDelayed ? whyNotDelay(job) : job.returned && whyTooLate(job);
  if (verdict) return decide(job, verdict, 0);
  if (!isDelayed) return job.wait ? 'park' : 'mayStart';
  // Its sender hears of bad input now, and not when it is due.
  const invalid = whyInvalid(job);
  return invalid instanceof Promise ? invalid.then((late) => parkUnless(job, late)) : parkUnless(job, invalid);
}
