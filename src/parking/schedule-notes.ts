import type { Schedule } from '../definition/schedule.js';
import { digest } from '../ledger/keys.js';
import type { Notes } from './notes.js';

const KIND = 'schedule';

/** How far a schedule has come. Times are epoch milliseconds. */
export interface ScheduleProgress {
  /** No slot up to this time is left to send. */
  readonly doneUntil: number;
  /** The last slot that was sent, if any was. */
  readonly lastSlot?: number;
}

/** A schedule whose times change is a new one, so that none of its new slots counts as missed. */
const nameOf = ({ name, spec }: Schedule): string => `${name} ${digest(JSON.stringify([spec.cron, spec.timeZone]), 8)}`;

/** Undefined for a schedule that no worker has run yet. */
export async function progressOf(notes: Pick<Notes, 'get'>, schedule: Schedule): Promise<ScheduleProgress | undefined> {
  return (await notes.get(KIND, nameOf(schedule))) as ScheduleProgress | undefined;
}

export function noteProgress(notes: Pick<Notes, 'put'>, schedule: Schedule, progress: ScheduleProgress): Promise<void> {
  return notes.put(KIND, nameOf(schedule), { ...progress });
}
