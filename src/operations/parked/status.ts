import { tally } from '../../parking/tally.js';
import type { Reason } from '../../parking/wait.js';
import { UNKNOWN_REQUEST } from '../../telemetry/meter.js';
import { listPausesAndOutages, notesToRead, type OutageView, type PauseView } from '../pauses.js';
import { scheduleStatuses } from '../schedules.js';
import type { ServiceConnections } from '../service-connections.js';
import { timeText } from '../time-text.js';
import { openIndexes, ParkingHidden, whyIncomplete } from './indexes.js';

export interface ParkedGroupStatus {
  readonly request: string;
  readonly reason: Reason;
  readonly count: number;
  readonly due: number;
  readonly oldest_ms: number;
  /** The earliest time that one of them waits for. */
  readonly next: string | null;
}

export interface ParkedStatus {
  /** Null if it is not known, so 0 always means that none is left. */
  readonly count: number | null;
  /** Why the count is not known. */
  readonly unknown: string | null;
  readonly due: number;
  readonly groups: readonly ParkedGroupStatus[];
}

export interface ScheduleView {
  readonly name: string;
  readonly request: string;
  readonly cron: string;
  readonly time_zone: string;
  readonly next: string;
  readonly last: string | null;
}

export interface WaitingStatus {
  parked: ParkedStatus;
  pauses: PauseView[];
  outages: OutageView[];
  schedules: ScheduleView[];
}

export const parkedUnknown = (why: string): ParkedStatus => ({ count: null, unknown: why, due: 0, groups: [] });

async function parkedStatus(
  connections: ServiceConnections,
  held: ReadonlySet<string>,
  problems: string[],
): Promise<ParkedStatus> {
  const { indexes, clock } = await openIndexes(connections);
  // First, so that a command which is parked in between is counted rather than missed.
  const incomplete = await whyIncomplete(indexes);
  if (incomplete) problems.push(incomplete);
  const context = { now: clock.now(), requests: connections.service.handlers.keys(), held };
  const groups = (await tally(indexes, context)).map(({ request = UNKNOWN_REQUEST, oldestMs, next, ...group }) => ({
    request,
    ...group,
    oldest_ms: oldestMs,
    next: next === undefined ? null : timeText(next),
  }));
  const sum = (part: 'count' | 'due'): number => groups.reduce((total, group) => total + group[part], 0);
  return { count: incomplete ? null : sum('count'), unknown: incomplete ?? null, due: sum('due'), groups };
}

/** All that waits outside the command topics. It adds what it finds wrong to `problems`. */
export async function readWaiting(connections: ServiceConnections, problems: string[]): Promise<WaitingStatus> {
  const { clock } = await connections.redis();
  const { pauses, outages } = await listPausesAndOutages(connections);
  const notes = connections.service.spec.schedules && (await notesToRead(connections));
  for (const { request, since, cause } of outages)
    problems.push(`${request} has been unavailable since ${since}: ${cause}`);
  const schedules = (await scheduleStatuses(connections.service, clock.now(), notes)).map(
    ({ timeZone, next, last, ...schedule }) => ({
      ...schedule,
      time_zone: timeZone,
      next: timeText(next),
      last: last === undefined ? null : timeText(last),
    }),
  );
  const held = new Set([...pauses, ...outages].map(({ request }) => request));
  const parked = await parkedStatus(connections, held, problems).catch((error: unknown) => {
    // A service that was never given the rights to park is not unwell for that.
    if (error instanceof ParkingHidden) return parkedUnknown(error.message);
    throw error;
  });
  return { parked, pauses, outages, schedules };
}
