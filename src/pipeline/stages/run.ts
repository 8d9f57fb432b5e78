import { backoff, endsWithin, retryBackoff } from '../../async/time.js';
import { adviceOf } from '../../definition/handler-errors.js';
import type { Awaitable } from '../../definition/validation.js';
import type { RequestGates } from '../../parking/gates/gates.js';
import type { Wait } from '../../parking/wait.js';
import { succeeded } from '../../protocol/outcome.js';
import { Rejection } from '../../protocol/rejection.js';
import { causeOf } from '../../telemetry/cause.js';
import { Attempt, type AttemptEnd } from '../attempt/attempt.js';
import type { DurableHandlers } from '../attempt/durable-handlers.js';
import { hearEnd } from '../attempt/outage.js';
import { applyEffects, runToResult } from '../attempt/result.js';
import type { Job } from '../job.js';
import type { EventIn } from '../states.js';
import { failed, logFields, refused, rejected } from '../verdict.js';
import { isImpatient, passGates, turnAway } from './gate.js';
import { decide } from './settle.js';

type Result = EventIn<'running'>;

const OUTAGES_PER_WARNING = 10;
/** Keeps `retryLater(0)` from spinning. */
const MIN_LATER_MS = 10;

/** A start has ended in a wait that is not the command's fault. It spends no attempt, and raises `ctx.attempt`. */
async function waitAfterStart(job: Job, wait: Wait): Promise<'wait' | 'lost'> {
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

/** A refusal, `fail` or the last failure is the verdict. Any other error but `retryLater` spends one attempt. */
export async function threw(job: Job, error: unknown): Promise<Result> {
  const { env, command, handler, reservation } = job;
  if (error instanceof Rejection) return decide(job, rejected(error.errors, command, env.settings.maxErrors));
  const advice = adviceOf(error);
  if (advice?.kind === 'later') return waitAfterStart(job, { reason: 'later', ms: Math.max(advice.ms, MIN_LATER_MS) });
  const cause = causeOf(error, command);
  const failures = reservation.history.failures + 1;
  if (advice?.kind === 'fail' || failures + reservation.history.crashes >= handler.retry.attempts) {
    const { attempt } = reservation;
    // Its dead letter comes before its outcome, and a worker that takes over in between must not run it again.
    if (!handler.durable && !(await reservation.note({ failures }))) return 'lost';
    return decide(job, failed(cause), attempt);
  }
  env.observer.retried(command, reservation.attempt, cause);
  await reservation.note({ failures, alone: false });
  job.wait = { reason: 'retry', ms: retryBackoff(failures, handler.retry.backoffMs, handler.retry.maxBackoffMs) };
  return 'wait';
}

/** An aborted handler keeps its key and its slot until it ends, or for the grace period. */
async function waitForAborted({ job, running }: Attempt): Promise<void> {
  const { settings, observer } = job.env;
  if (running && !(await endsWithin(settings.abortGraceMs, running))) observer.abandoned(job.command, running);
}

/** Its dependency is down. A caller in this process is told so, and any other command waits. */
async function metOutage(job: Job, error: unknown, wait: Wait): Promise<Result> {
  const result = await waitAfterStart(job, wait);
  if (result === 'lost' || !isImpatient(job)) return result;
  const advice = adviceOf(error);
  return turnAway(job, 'unavailable', advice?.kind === 'unavailable' ? advice.retryAfterMs : 0);
}

/** Every ending but the usual one: a plain handler that returned, and left nothing to apply. */
async function conclude(attempt: Attempt, end: AttemptEnd, hearing: Awaitable<Wait | undefined>): Promise<Result> {
  const { job, change, followUps, permit } = attempt;
  const aborted = end.how === 'timed out' || end.how === 'lost' || end.how === 'waits';
  if (aborted) job.lingerUntil(waitForAborted(attempt));
  // A handler that is still running still counts toward its limit.
  if (job.lingering) void job.lingering.then(() => permit?.giveBack());
  else permit?.giveBack();
  let result: Result = 'lost';
  try {
    const outage = hearing && (await hearing);
    if (attempt.suspension) await attempt.suspension.over();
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
      result = await (outage ? metOutage(job, end.error, outage) : threw(job, end.error));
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
  const hearing = hearEnd(attempt, end);
  if (end.how !== 'returned' || attempt.hasEffects) return conclude(attempt, end, hearing);
  attempt.permit?.giveBack();
  return decide(job, end.verdict);
}

/** `start` is the attempt's number at the outage gate. */
function attemptOnce(job: Job, durable: DurableHandlers | undefined, start: number): Awaitable<Result> {
  const { env, command } = job;
  if (job.dropped || job.reservation.session.aborted) {
    job.gates.outage.inconclusive(start);
    return job.dropped ? 'drop' : 'lost';
  }
  const attempt = new Attempt(job);
  attempt.start = start;
  attempt.permit = job.permit;
  job.permit = undefined;
  const startedAt = env.observer.attemptStarted(command, job.starts++ === 0);
  const end = attempt.run(runToResult, durable);
  return end instanceof Promise ? end.then((late) => judge(attempt, late, startedAt)) : judge(attempt, end, startedAt);
}

async function askThenAttempt(job: Job, durable: DurableHandlers | undefined, gates: RequestGates): Promise<Result> {
  await job.reservation.confirmSession();
  if (job.reservation.session.aborted) return job.dropped ? 'drop' : 'lost';
  let start: Awaited<ReturnType<typeof passGates>>;
  try {
    start = await passGates(job, gates);
  } catch (error) {
    // The gates themselves fail only when the worker has stopped.
    return job.dropped ? 'drop' : threw(job, error);
  }
  if (typeof start !== 'number') return start;
  // Whoever takes over must know that a crash from here on is this command's.
  if (job.runsAlone) await job.reservation.note({ alone: true });
  await job.reservation.confirmSession();
  return attemptOnce(job, durable, start);
}

/** Runs one attempt. It is synchronous if the user's code is. */
export function run(job: Job, durable: DurableHandlers | undefined): Awaitable<Result> {
  const { reservation, handler } = job;
  const { failures, crashes } = reservation.history;
  if (failures + crashes >= handler.retry.attempts) {
    const cause = `its attempts are spent: it threw ${failures} times, and its worker died ${crashes} times while it ran alone (the log has what it threw)`;
    return decide(job, failed(cause), reservation.attempt - 1);
  }
  const gates = job.gates;
  const isFree = !gates.pause && !gates.limit && gates.outage.isOpen && !job.runsAlone && reservation.session.leased;
  return isFree ? attemptOnce(job, durable, gates.outage.start()) : askThenAttempt(job, durable, gates);
}

/** Goes on with the attempt that gave its slot up. That attempt's own end says what happened. */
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
