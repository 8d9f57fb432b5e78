import type { Books } from './checker/bank/books.js';
import { groupBy } from './checker/group.js';
import type { History } from './checker/history.js';

const EXAMPLES = 3;

function tally<Item>(items: Iterable<Item>, nameOf: (item: Item) => string | number): string {
  const counts = [...groupBy(items, nameOf)].map(([name, group]) => `${name}: ${group.length}`);
  return counts.sort().join(', ') || 'none';
}

/** What a run did, so that a reader can see that its zeros were not cheap. */
export function describeRun({ commands, replies, deadLetters, parked, journal }: History): string[] {
  const count = (type: string): number => journal.filter((entry) => entry.type === type).length;
  const faults = journal.filter((entry) => entry.type === 'fault');
  const starts = journal.filter((entry) => entry.type === 'start');
  const deaths = journal.filter((entry) => entry.type === 'exited' && entry.status !== 0);
  const ids = (items: readonly { id: string }[]): number => new Set(items.map(({ id }) => id)).size;
  const outcomes = new Map(replies.map(({ id, status }) => [id, status])).values();
  const parkings = parked.filter(({ kind }) => kind === 'command');
  return [
    `commands      ${ids(commands)} ids, in ${commands.length} records`,
    `faults        ${faults.length} (${tally(faults, ({ kind }) => kind)})`,
    `workers       ${deaths.length} deaths, ${count('session-lost')} sessions lost by living workers`,
    `handler runs  ${starts.length}, of which ${starts.length - ids(starts)} were reruns`,
    `parked        ${parkings.length} times (${tally(parkings, ({ reason }) => reason ?? '')})`,
    `replies       ${replies.length} (ids by status: ${tally(outcomes, (status) => status)})`,
    `dead letters  ${deadLetters.length} (${tally(deadLetters, ({ reason }) => reason)})`,
  ];
}

export function describeBooks({ events }: Books, { replies }: History): string[] {
  return [
    `late replies  ${replies.filter(({ status }) => status === 202).length} with the status 202`,
    `events        ${events.length} (${tally(events, ({ type }) => type)})`,
  ];
}

export function describeFindings(findings: Record<string, readonly string[]>): string[] {
  return Object.entries(findings).flatMap(([name, found]) => [
    `${String(found.length).padStart(6)}  ${name}`,
    ...found.slice(0, EXAMPLES).map((finding) => `          ${finding}`),
  ]);
}
