// What the end of an attempt says about the things that its handler depends on.
import { adviceOf } from '../../definition/handler-errors.js';
import type { Awaitable } from '../../definition/validation.js';
import { MAX_PROBE_MS } from '../../parking/gates/outage-state.js';
import { PARK_FROM_MS, TRIED, type Wait } from '../../parking/wait.js';
import { succeeded } from '../../protocol/outcome.js';
import { Rejection } from '../../protocol/rejection.js';
import { shorten } from '../../protocol/text.js';
import { causeOf } from '../../telemetry/cause.js';
import type { Job } from '../job.js';
import { isTried } from '../stages/gate.js';
import { logFields } from '../verdict.js';
import type { Attempt, AttemptEnd } from './attempt.js';

const MAX_CAUSE_LENGTH = 300;

/** It fails while others pass. The longer it has done so, the longer it waits. */
function waitByItself(job: Job, retryAfterMs: number, cause: string): Wait {
  const { parking, settings } = job.env;
  const soFarMs = job.waitingSince === undefined ? 0 : parking.clock.now() - job.waitingSince;
  const ms = Math.max(retryAfterMs, Math.min(Math.max(soFarMs / 2, PARK_FROM_MS), MAX_PROBE_MS));
  // The first time, it may just have been overtaken as an outage began.
  if (isTried(job)) {
    const fields = { ...logFields(job.command), wait_ms: ms, cause };
    settings.log.warn(fields, 'a command finds its dependency unavailable while others do not: it waits by itself');
  }
  return { reason: 'later', ms, by: TRIED };
}

async function hearFailure({ job, start }: Attempt, error: unknown, retryAfterMs?: number): Promise<Wait | undefined> {
  const { handler, command, identified, env } = job;
  const isCertain = retryAfterMs !== undefined;
  const cause = shorten(causeOf(error, command).split('\n', 1).join(), MAX_CAUSE_LENGTH);
  const failure = {
    request: handler.command.name,
    command: identified.entry.idDigest,
    tried: isTried(job),
    at: env.parking.clock.now(),
    cause,
    retryAfterMs: retryAfterMs ?? 0,
  };
  const after = isCertain ? 1 : (handler.breaker || undefined)?.after;
  const isOutage = await job.gates.outage.failed(start, failure, after, isCertain);
  if (!isOutage && !isCertain) return undefined;
  const wait: Wait = isOutage
    ? { reason: 'unavailable', ms: Infinity, by: TRIED }
    : waitByItself(job, failure.retryAfterMs, cause);
  job.metOutage = true;
  return wait;
}

/** Tells the outage gate how an attempt ended. Gives the command's wait if its failure is not its own fault. */
export function hearEnd(attempt: Attempt, end: AttemptEnd): Awaitable<Wait | undefined> {
  const { job, start, change } = attempt;
  // A lost connection to PostgreSQL is an outage of Behest's own server.
  if (end.how === 'timed out' && !change?.broken)
    return hearFailure(attempt, `the handler passed its time limit of ${job.handler.timeoutMs} ms`);
  if (end.how === 'threw' && !change?.broken && !(end.error instanceof Rejection)) {
    const advice = adviceOf(end.error);
    if (!advice) return hearFailure(attempt, end.error);
    if (advice.kind === 'unavailable') return hearFailure(attempt, end.error, advice.retryAfterMs);
  }
  if (end.how === 'returned' && succeeded(end.verdict.outcome)) job.gates.outage.passed(start);
  else job.gates.outage.inconclusive(start);
  return undefined;
}
