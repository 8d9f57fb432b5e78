import type { ParkedEntry } from '../../parking/entry.js';
import { isTimed } from '../../parking/lines.js';
import { PARK_FROM_MS, type Reason, TRIED, type Wait } from '../../parking/wait.js';
import { ttlEndOf } from '../../protocol/envelope.js';
import type { Job } from '../job.js';
import type { EventIn } from '../states.js';
import { refused, type Verdict } from '../verdict.js';
import { whyNotPark } from './park.js';
import { decide } from './settle.js';

/** The waits that `maxWaitMs` ends, each with what the sender is told. */
const GIVING_UP: Partial<Record<Reason, string>> = {
  later: 'its handler kept asking to run later',
  unavailable: 'a dependency of its handler stayed unavailable',
  request: 'a command that its handler asked for was not answered',
};

/** Set for a command that has never started, and whose ttl has ended while it waited. */
export function whyTooLate({ env, command, reservation }: Job): Verdict | undefined {
  if (reservation.attempt > 1 || env.parking.clock.now() < ttlEndOf(command)) return undefined;
  return refused('Timeout', `the command's ttl of ${command.ttl} ms ended while it waited, and it was not run`);
}

export function giveUp(job: Job, { reason, by }: Pick<Wait, 'reason' | 'by'>): ReturnType<typeof decide> {
  const detail = `the command was given up after ${job.env.settings.maxWaitMs} ms (maxWaitMs): ${GIVING_UP[by === TRIED ? 'unavailable' : reason]}`;
  return decide(job, refused('GaveUp', detail, detail), job.reservation.attempt - 1);
}

/** It has come back because `maxWaitMs` has passed, and not because the time that its handler asked for has. */
export function wasCutShort({ env, waitingSince = Infinity }: Job, { reason, time }: ParkedEntry): boolean {
  return reason === 'later' && Math.min(time, env.parking.clock.now()) >= waitingSince + env.settings.maxWaitMs;
}

/** Resolves at `job.until` or after `ms`, since a test's clock may stand still. True if it should be parked instead. */
async function pauseUnlessParked(job: Job, ms: number): Promise<boolean> {
  const { clock } = job.env.parking;
  const end = performance.now() + ms;
  const parkFromMs = (job.wait?.reason === 'retry' && job.env.settings.parkRetriesFromMs) || PARK_FROM_MS;
  const forget = clock.onJump(() => job.wake());
  try {
    for (let now = clock.now(); !job.dropped && !job.permit?.isDue; now = clock.now()) {
      if ((job.until - now >= parkFromMs || job.inTheWay) && !whyNotPark(job)) return true;
      const left = Math.min(job.until - now, end - performance.now());
      if (left <= 0) break;
      await job.pause(Math.min(left, PARK_FROM_MS));
    }
    return false;
  } finally {
    job.inTheWay = false;
    forget();
  }
}

/** Spends a short wait in memory, and sends a long one to be parked. */
export async function wait(job: Job): Promise<EventIn<'waiting'>> {
  const { settings, parking } = job.env;
  const why = job.wait as Wait;
  const { reason, ms } = why;
  const now = parking.clock.now();
  await job.lingering;
  if (GIVING_UP[reason]) job.waitingSince ??= now;
  const givesUpAt = GIVING_UP[reason] ? (job.waitingSince as number) + settings.maxWaitMs : Infinity;
  if (now >= givesUpAt) return giveUp(job, why);
  const tooLate = job.starts === 0 && whyTooLate(job);
  if (tooLate) return decide(job, tooLate, 0);

  job.until = Math.min(now + ms, givesUpAt);
  job.waitedMs += ms;
  // Only its gate knows when any other wait has ended.
  if (await pauseUnlessParked(job, isTimed(reason) ? ms : Math.min(ms, PARK_FROM_MS))) return 'park';
  if (reason === 'later' && job.until === givesUpAt && !job.dropped) return giveUp(job, why);
  job.wait = undefined;
  return 'waited';
}
