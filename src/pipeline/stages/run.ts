import { backoff, endsWithin, retryBackoff } from '../../async/time.js';
import type { Awaitable } from '../../definition/validation.js';
import type { Wait } from '../../parking/wait.js';
import { succeeded } from '../../protocol/outcome.js';
import { Rejection } from '../../protocol/rejection.js';
import { causeOf } from '../../telemetry/cause.js';
import { Attempt, type AttemptEnd } from '../attempt/attempt.js';
import type { DurableHandlers } from '../attempt/durable-handlers.js';
import { applyEffects, runToResult } from '../attempt/result.js';
import type { Job } from '../job.js';
import type { EventIn } from '../states.js';
import { failed, logFields, refused, rejected } from '../verdict.js';
import { decide } from './settle.js';

type Result = EventIn<'running'>;

const OUTAGES_PER_WARNING = 10;

/** A start has ended in a wait that is not the command's fault. It spends no attempt, and raises `ctx.attempt`. */
export async function waitAfterStart(job: Job, wait: Wait): Promise<'wait' | 'lost'> {
  const { reservation } = job;
  job.wait = wait;
  // A rival keeps a command from its handler, so that was no start.
  const waits = reservation.history.waits + Number(wait.reason !== 'rival');
  return (await reservation.note({ waits, alone: false })) ? 'wait' : 'lost';
}

/** The attempt met an outage, and spends no retry. A server that is full or read-only would let it loop at once. */
export function tryAgain(job: Job): 'retry' {
  job.backoffMs = backoff(++job.waits, 10, 1000);
  if (job.waits % OUTAGES_PER_WARNING === 0) {
    const message = 'a command keeps losing its transaction in PostgreSQL: it will be tried again';
    job.env.settings.log.warn({ ...logFields(job.command), times: job.waits }, message);
  }
  return 'retry';
}

/** A refusal or the last failure is the verdict. Any other error spends one attempt. */
export async function threw(job: Job, error: unknown): Promise<Result> {
  const { env, command, handler, reservation } = job;
  if (error instanceof Rejection) return decide(job, rejected(error.errors, command, env.settings.maxErrors));
  const cause = causeOf(error, command);
  const failures = reservation.history.failures + 1;
  if (failures + reservation.history.crashes >= handler.retry.attempts) {
    const { attempt } = reservation;
    // Its dead letter comes before its outcome, and a worker that takes over in between must not run it again.
    if (!handler.durable && !(await reservation.note({ failures }))) return 'lost';
    return decide(job, failed(cause), attempt);
  }
  env.observer.retried(command, reservation.attempt, cause);
  await reservation.note({ failures, alone: false });
  job.wait = { reason: 'retry', ms: retryBackoff(failures, handler.retry.backoffMs) };
  return 'wait';
}

/** An aborted handler keeps its key and its slot until it ends, or for the grace period. */
async function waitForAborted({ job, running }: Attempt): Promise<void> {
  const { settings, observer } = job.env;
  if (running && !(await endsWithin(settings.abortGraceMs, running))) observer.abandoned(job.command, running);
}

/** Every ending but the usual one: a plain handler that returned, and left nothing to apply. */
async function conclude(attempt: Attempt, end: AttemptEnd): Promise<Result> {
  const { job, change, followUps } = attempt;
  const aborted = end.how === 'timed out' || end.how === 'lost' || end.how === 'waits';
  if (aborted) job.lingerUntil(waitForAborted(attempt));
  let result: Result = 'lost';
  try {
    if (attempt.waitingForRival) await attempt.waitingForRival;
    if (end.how === 'lost') return result;
    // Whatever the handler made of it, a lost connection is an outage.
    if (change?.broken || (end.how === 'timed out' && (await change?.metSilence?.()))) {
      result = tryAgain(job);
    } else if (end.how === 'waits') {
      result = await waitAfterStart(job, end.wait);
    } else if (end.how === 'timed out') {
      const detail = `the handler passed its time limit of ${job.handler.timeoutMs} ms, and may have had effects`;
      result = decide(job, refused('HandlerTimeout', detail, detail));
    } else if (end.how === 'threw') {
      result = await threw(job, end.error);
    } else {
      result = decide(job, succeeded(end.verdict.outcome) ? await applyEffects(attempt, end.verdict) : end.verdict);
    }
    return result;
  } finally {
    job.effects = result === 'prepared' && !aborted ? { change, followUps } : undefined;
    if (!job.effects) change?.abandon();
  }
}

function judge(attempt: Attempt, end: AttemptEnd, startedAt: number): Awaitable<Result> {
  const { job } = attempt;
  job.env.observer.attemptEnded(job.command, startedAt);
  return end.how === 'returned' && !attempt.hasEffects ? decide(job, end.verdict) : conclude(attempt, end);
}

function attemptOnce(job: Job, durable: DurableHandlers | undefined): Awaitable<Result> {
  const { env, command } = job;
  if (job.dropped) return 'drop';
  if (job.reservation.session.aborted) return 'lost';
  const attempt = new Attempt(job);
  const startedAt = env.observer.attemptStarted(command, job.starts++ === 0);
  const end = attempt.run(runToResult, durable);
  return end instanceof Promise ? end.then((late) => judge(attempt, late, startedAt)) : judge(attempt, end, startedAt);
}

async function confirmThenAttempt(job: Job, durable: DurableHandlers | undefined): Promise<Result> {
  // Whoever takes over must know that a crash from here on is this command's.
  if (job.runsAlone) await job.reservation.note({ alone: true });
  await job.reservation.confirmSession();
  return attemptOnce(job, durable);
}

/** Runs one attempt. It is synchronous if the user's code is. */
export function run(job: Job, durable: DurableHandlers | undefined): Awaitable<Result> {
  const { reservation, handler } = job;
  const { failures, crashes } = reservation.history;
  if (failures + crashes >= handler.retry.attempts) {
    const cause = `its attempts are spent: it threw ${failures} times, and its worker died ${crashes} times while it ran alone (the log has what it threw)`;
    return decide(job, failed(cause), reservation.attempt - 1);
  }
  return job.runsAlone || !reservation.session.leased ? confirmThenAttempt(job, durable) : attemptOnce(job, durable);
}

/** Goes on with the attempt that gave its slot to a rival. That attempt's own end says what happened. */
export function resume(job: Job): undefined {
  job.resume?.();
  job.resume = undefined;
}

export async function backOff(job: Job): Promise<EventIn<'backingOff'>> {
  await job.lingering;
  if (job.backoffMs > 0) await job.pause(job.backoffMs);
  job.backoffMs = 0;
  return 'waited';
}
