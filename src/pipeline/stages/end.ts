import type { Job } from '../job.js';
import type { EventIn } from '../states.js';

export async function linger(job: Job): Promise<EventIn<'lingering'>> {
  await job.lingering;
  return 'waited';
}

export async function recover(job: Job): Promise<EventIn<'recovering'>> {
  await job.lingering;
  job.lastSeen = '';
  job.starts = 0;
  job.wait = undefined;
  job.deadLettering = undefined;
  return 'waited';
}

export async function release(job: Job): Promise<EventIn<'releasing'>> {
  job.effects?.change?.abandon();
  await job.lingering;
  // It fails only when the ledger is closed, which ends the session and all of its reservations.
  await job.reservation?.release(job.turnedAway !== undefined).catch(() => {});
  return 'released';
}

export function end(job: Job): undefined {
  if (job.state === 'unfinished') {
    job.observation?.end(undefined, job.dropped ? undefined : job.error);
    if (job.error !== undefined) job.caller?.reject(job.error);
    job.caller?.resolve(job.turnedAway);
  } else {
    // One that has been answered has none left, so this one is parked, or another delivery is.
    job.observation?.end(undefined);
  }
  job.source.ended(job);
}
