import type { Service } from '../definition/service.js';
import type { Notes } from '../parking/notes.js';
import { progressOf } from '../parking/schedule-notes.js';

/** Times are epoch milliseconds. */
export interface ScheduleStatus {
  readonly name: string;
  readonly request: string;
  readonly cron: string;
  readonly timeZone: string;
  /** The slot that is sent next. One in the past was missed, and is sent as soon as a worker runs. */
  readonly next: number;
  /** The last slot that was sent. Undefined if none was, or if there are no notes to read. */
  readonly last: number | undefined;
}

/** Each schedule of the service, with its next time. Without `notes` it needs no server, and knows of no missed slot. */
export function scheduleStatuses(service: Service, now: number, notes?: Pick<Notes, 'get'>): Promise<ScheduleStatus[]> {
  const statuses = (service.spec.schedules ?? []).flat().map(async (schedule): Promise<ScheduleStatus> => {
    const { name, spec, slots } = schedule;
    const progress = notes && (await progressOf(notes, schedule));
    const doneUntil = progress?.doneUntil ?? now;
    const next = slots.lastBetween(doneUntil, now) ?? slots.after(Math.max(now, doneUntil));
    return {
      name,
      request: spec.command.name,
      cron: spec.cron,
      timeZone: spec.timeZone,
      next,
      last: progress?.lastSlot,
    };
  });
  return Promise.all(statuses);
}
