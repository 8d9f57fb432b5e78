import type { ParkedIndex } from '../parking/parked-index.js';
import { type ParkedGroup, tally } from '../parking/tally.js';
import type { Environment } from '../pipeline/environment.js';
import type { Exposition, Series } from '../telemetry/exposition.js';
import { UNKNOWN_REQUEST } from '../telemetry/meter.js';

/** Every request has at least its group of delayed commands, so that a sum over none is 0 and not absent. */
export async function countParked({ parking, service }: Environment, indexes: ParkedIndex[]): Promise<ParkedGroup[]> {
  const requests = [...service.handlers.keys()];
  const held = new Set([...parking.gates.pauses, ...parking.gates.outages].map(({ request }) => request));
  const groups = await tally(indexes, { now: parking.clock.now(), requests, held });
  const none = requests
    .filter((name) => !groups.some(({ request, reason }) => request === name && reason === 'delayed'))
    .map((request): ParkedGroup => ({ request, reason: 'delayed', count: 0, due: 0, oldestMs: 0, next: undefined }));
  return [...groups, ...none];
}

export function writeParked(out: Exposition, groups: readonly ParkedGroup[], now: number): void {
  const gauge = (name: string, help: string, read: (group: ParkedGroup) => number): void => {
    const seriesOf = (group: ParkedGroup): Series => [
      { request: group.request ?? UNKNOWN_REQUEST, reason: group.reason },
      read(group),
    ];
    out.gauge(name, help, groups.map(seriesOf));
  };
  const overdue = ({ next = now }: ParkedGroup): number => Math.max(0, now - next) / 1000;
  gauge('behest_parked_commands', "Commands that are parked in the worker's partitions.", ({ count }) => count);
  gauge('behest_parked_due_commands', 'Those of them that wait only for a worker with room.', ({ due }) => due);
  gauge('behest_parked_oldest_age_seconds', 'Since the oldest was parked.', ({ oldestMs }) => oldestMs / 1000);
  gauge('behest_parked_overdue_seconds', 'How long the earliest has been past its time.', overdue);
}
