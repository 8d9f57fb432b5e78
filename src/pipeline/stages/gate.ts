// The gates that a command passes before each attempt: its request's pause, its outage and its limit.
import type { Limit } from '../../definition/limit.js';
import type { RequestGates } from '../../parking/gates/gates.js';
import type { Refusal } from '../../parking/gates/group.js';
import type { Rank } from '../../parking/gates/limiter.js';
import { byDigest, Permit } from '../../parking/gates/limits.js';
import { type Line, PARK_FROM_MS, TRIED } from '../../parking/wait.js';
import { TITLE_PREFIX } from '../../protocol/rejection.js';
import { quote } from '../../protocol/text.js';
import { Attempt } from '../attempt/attempt.js';
import { validated } from '../attempt/steps.js';
import type { Job } from '../job.js';
import { refusedWith } from '../verdict.js';
import { whyNotPark } from './park.js';

/** The command waits, or is turned away. */
export type Stopped = 'wait' | 'drop';

const PAUSED: Refusal = { ms: PARK_FROM_MS, expectedMs: PARK_FROM_MS };
const IN_PLACE_POLL_MS = 100;

const TURNED_AWAY = {
  limit: [429, 'TooManyRequests', 'is over its limit'],
  paused: [503, 'Unavailable', 'is paused'],
  unavailable: [503, 'Unavailable', 'depends on something that is unavailable'],
} as const;

/** Somebody waits for it now, and can ask again. A subscription would take that for a refusal, so its commands wait. */
export const isImpatient = ({ caller, origin }: Job): boolean => caller !== undefined && origin === undefined;

/** It has failed before in a way that could pass for an outage. */
export function isTried({ metOutage, returned, handler, reservation }: Job): boolean {
  return metOutage || returned?.entry.by === TRIED || (!!handler.breaker && reservation.history.failures > 0);
}

/** Answers a command that runs in place without giving it an outcome. Its id is given back. */
export function turnAway(job: Job, reason: Line['reason'], expectedMs: number): 'drop' {
  const [status, title, state] = TURNED_AWAY[reason];
  const retryAfterMs = Math.ceil(Math.max(expectedMs, PARK_FROM_MS));
  const detail = `${quote(job.command.request)} ${state}: send the command again under the same id, in ${retryAfterMs} ms or later`;
  job.turnedAway = { ...refusedWith([{ status, title: TITLE_PREFIX + title, detail }]), retryAfterMs };
  return 'drop';
}

function stop(job: Job, reason: Line['reason'], by: string, refusal: Refusal): Stopped {
  const isLong = refusal.ms >= PARK_FROM_MS;
  let ms = isLong ? Infinity : refusal.ms;
  if (reason !== 'limit' || isLong) {
    job.permit?.giveBack();
    job.permit = undefined;
    if (isImpatient(job)) {
      job.stoppedAt ??= performance.now();
      const totalMs = performance.now() - job.stoppedAt + refusal.expectedMs;
      if (reason !== 'unavailable' || totalMs > PARK_FROM_MS) return turnAway(job, reason, refusal.expectedMs);
      ms = Math.min(refusal.expectedMs, IN_PLACE_POLL_MS);
    }
  }
  job.wait = { reason, ms, by };
  return 'wait';
}

function rankOf(job: Job): Rank {
  if (isImpatient(job)) return 'newcomer';
  if (whyNotPark(job)) return 'patient';
  return job.returned?.entry.reason === 'limit' ? 'returned' : 'newcomer';
}

/** Throws what the validator or `by` throws, so that an invalid command uses none of the limit. */
async function permitFor(job: Job, limit: Limit): Promise<Permit> {
  const { input, options } = await validated(job);
  // An attempt that never runs lends its context, in which nothing can be sent.
  const unstarted = new Attempt(job);
  unstarted.ended = true;
  unstarted.context.options = options;
  const value: unknown = limit.by?.(input, unstarted.context) ?? undefined;
  if (typeof value === 'object' || typeof value === 'function') {
    Promise.resolve(value).catch(() => {});
    throw new TypeError('limit.by must give text, a number or nothing, but gave an object: it cannot be async');
  }
  return new Permit(job.env.parking.gates.limits, limit, byDigest(value === undefined ? value : String(value)));
}

/**
 * Gives the attempt's number at the outage gate if the command may start, which it then must, with `job.permit`.
 * Rejects with an error of users' code.
 */
export async function passGates(job: Job, gates: RequestGates): Promise<number | Stopped> {
  const { outage, limit } = gates;
  const tried = isTried(job);
  const by = tried ? TRIED : '';
  // These two come before the limit so that no permit is wasted, and again after it, since that may take a while.
  if (gates.pause) return stop(job, 'paused', '', PAUSED);
  const closed = outage.refusal(tried);
  if (closed) return stop(job, 'unavailable', by, closed);
  if (limit) {
    job.permit ??= await permitFor(job, limit);
    const over = await job.permit.ask(rankOf(job), () => job.wake());
    if (over) return stop(job, 'limit', job.permit.by, over);
    if (gates.pause) return stop(job, 'paused', '', PAUSED);
  }
  const start = await outage.enter(tried);
  if (typeof start !== 'number') return stop(job, 'unavailable', by, start);
  job.stoppedAt = undefined;
  return start;
}
