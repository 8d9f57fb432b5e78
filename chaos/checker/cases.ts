import type { Order } from '../order.js';
import { groupBy } from './group.js';
import type { CommandRecord, DeadLetter, History, Reply } from './history.js';

/** When an entry was written. Lines give the exact order, and times only a distance. */
export interface Moment {
  readonly line: number;
  readonly time: number;
}

/** One run of a handler. */
export interface Run {
  readonly nonce: string;
  readonly id: string;
  readonly delivery: string;
  readonly worker: number;
  readonly attempt: number;
  readonly start: Moment;
  end?: Moment;
  aborted?: Moment;
  threw: boolean;
}

/** Everything about one command id. */
export interface Case {
  readonly id: string;
  readonly order: Order;
  readonly records: readonly CommandRecord[];
  /** The earliest comes first. */
  readonly replies: readonly Reply[];
  readonly deadLetters: readonly DeadLetter[];
  /** The earliest comes first. */
  readonly runs: readonly Run[];
  /** The run whose result or rejection the first reply carries. */
  readonly standing: Run | undefined;
}

export function casesOf(history: History): Case[] {
  const byId = <Item extends { id: string }>(items: Iterable<Item>): Map<string, [Item, ...Item[]]> =>
    groupBy(items, ({ id }) => id);
  const repliesById = byId(history.replies.toSorted((a, b) => a.sentAt - b.sentAt));
  const deadLettersById = byId(history.deadLetters);
  const runsById = byId(runsOf(history));
  return [...byId(history.commands)].map(([id, records]) => {
    const replies: Reply[] = repliesById.get(id) ?? [];
    const runs: Run[] = runsById.get(id) ?? [];
    const standing = runs.find(({ nonce }) => nonce === replies[0]?.run);
    return {
      id,
      order: records[0].order,
      records,
      replies,
      deadLetters: deadLettersById.get(id) ?? [],
      runs,
      standing,
    };
  });
}

function runsOf({ journal }: History): Iterable<Run> {
  const runs = new Map<string, Run>();
  for (const [line, entry] of journal.entries()) {
    if (!('run' in entry)) continue;
    const moment = { line, time: entry.time };
    if (entry.type === 'start') {
      const { run: nonce, id, delivery, worker, attempt } = entry;
      runs.set(nonce, { nonce, id, delivery, worker, attempt, start: moment, threw: false });
    }
    const run = runs.get(entry.run);
    if (run && entry.type === 'aborted') run.aborted = moment;
    if (run && entry.type === 'end') Object.assign(run, { end: moment, threw: entry.threw });
  }
  return runs.values();
}

export function describeRun({ id, nonce, attempt, worker, start }: Run): string {
  return `${id} (run ${nonce}, attempt ${attempt}, worker ${worker}, journal line ${start.line + 1})`;
}
