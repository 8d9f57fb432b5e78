import type { WaitingStatus } from '../../operations/parked/status.js';
import { span } from '../../operations/time-text.js';
import type { Reason } from '../../parking/wait.js';
import { shorten } from '../../protocol/text.js';
import { table } from './table.js';

/** What a parked command waits for, if that is not a time. */
const WAITS_FOR: Partial<Record<Reason, string>> = {
  unavailable: 'its dependency is back',
  limit: 'its limit has room',
  paused: 'behest resume',
  key: 'its key is free',
  rival: 'its unique value is free',
  duplicate: 'its first delivery ends',
  reply: 'its reply topic is back',
};

export const untilText = (reason: Reason, until: string | null): string => until ?? WAITS_FOR[reason] ?? '';

export function waitingTables({ parked, pauses, outages, schedules }: WaitingStatus): string[][] {
  return [
    table(
      ['PARKED', 'REASON', 'COUNT', 'DUE', 'OLDEST', 'UNTIL'],
      parked.groups.map(({ request, reason, count, due, oldest_ms, next }) => [
        request,
        reason,
        count,
        due,
        span(oldest_ms),
        untilText(reason, next),
      ]),
    ),
    table(
      ['PAUSED', 'SINCE', 'REASON'],
      pauses.map(({ request, since, reason }) => [request, since, reason]),
    ),
    table(
      ['UNAVAILABLE', 'SINCE', 'FAILED PROBES', 'NEXT PROBE', 'CAUSE'],
      outages.map((one) => [one.request, one.since, one.failed_probes, one.next_probe, shorten(one.cause, 80)]),
    ),
    table(
      ['SCHEDULE', 'REQUEST', 'CRON', 'TIME ZONE', 'LAST', 'NEXT'],
      schedules.map(({ name, request, cron, time_zone, last, next }) => [name, request, cron, time_zone, last, next]),
    ),
  ];
}

export function parkedSummary({ parked: { count, due, unknown } }: WaitingStatus): string {
  if (count === null) return `What is parked is not known: ${unknown}`;
  return count === 0 ? 'Nothing is parked' : `${count} parked, of which ${due} due`;
}
