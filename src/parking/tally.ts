import { AFTER_ALL, type Span } from '../ledger/sorted-sets.js';
import { groupText, lineText, type ParkedEntry, REASONS, requestDigest } from './entry.js';
import { entriesOf, entriesUpTo, readEntry } from './index-layout.js';
import { isTimed } from './lines.js';
import type { ParkedIndex } from './parked-index.js';
import type { Reason } from './wait.js';

/** What is parked of one request, for one reason. */
export interface ParkedGroup {
  /** Undefined if the service has no such request. */
  readonly request: string | undefined;
  readonly reason: Reason;
  count: number;
  /** Those whose reason has ended, so that they wait only for a worker with room. */
  due: number;
  /** Since the oldest was parked. In a large group it is the oldest of those at the front. */
  oldestMs: number;
  /** The earliest time that one of them waits for, if they wait for times. */
  next: number | undefined;
}

export interface TallyContext {
  readonly now: number;
  readonly requests: Iterable<string>;
  /** The requests that are paused, or whose dependency is unavailable. */
  readonly held: ReadonlySet<string>;
}

/** So many are read from the front of a line, and so many reads are spent on a group, however much is parked. */
const FRONT = 100;
const READS_OF_A_GROUP = 4;

interface Found {
  readonly first: ParkedEntry;
  parkedAt: number;
  reads: number;
}

const groupOf = ({ reason, request }: ParkedEntry): string => groupText(reason, request);

/** Skips from line to line, for all reasons at once. */
async function groupsIn(index: ParkedIndex): Promise<Found[]> {
  const groups = new Map<string, Found>();
  for (let spans: Span[] = REASONS.map((reason) => entriesOf(groupText(reason, ''))); spans.length > 0; ) {
    const { read } = await index.call({ read: spans.map((span) => ({ ...span, limit: FRONT })) });
    spans = spans.flatMap(({ to }, place) => {
      const entries = (read[place] ?? []).map(readEntry);
      for (const entry of entries) {
        const group = groups.get(groupOf(entry)) ?? { first: entry, parkedAt: Infinity, reads: 0 };
        group.parkedAt = Math.min(group.parkedAt, entry.parkedAt);
        groups.set(groupOf(entry), group);
      }
      const last = entries[FRONT - 1];
      if (!last) return [];
      const isSpent = ++(groups.get(groupOf(last)) as Found).reads >= READS_OF_A_GROUP;
      return [{ from: entriesOf(isSpent ? groupOf(last) : lineText(last)).from + AFTER_ALL, to }];
    });
  }
  return [...groups.values()];
}

/** Adds up these indexes. The cost follows the number of requests and reasons, not that of commands. */
export async function tally(
  indexes: readonly ParkedIndex[],
  { now, requests, held }: TallyContext,
): Promise<ParkedGroup[]> {
  const names = new Map([...requests].map((request) => [requestDigest(request), request]));
  const sums = new Map<string, ParkedGroup>();
  const add = async (index: ParkedIndex): Promise<void> => {
    const groups = await groupsIn(index);
    if (groups.length === 0) return;
    const spans = groups.flatMap(({ first }) => [
      entriesOf(groupOf(first)),
      entriesUpTo(lineText(first), Math.floor(now)),
    ]);
    const { count: counts } = await index.call({ count: spans });
    // They may all have been parked again for another reason meanwhile, which must not look as if none were left.
    if (counts.every((count) => count === 0)) return add(index);
    for (const [place, { first, parkedAt }] of groups.entries()) {
      const { reason, time } = first;
      const request = names.get(first.request);
      const [count = 0, past = 0] = counts.slice(2 * place);
      if (count === 0) continue;
      const key = `${request ?? ''} ${reason}`;
      const sum = sums.get(key) ?? { request, reason, count: 0, due: 0, oldestMs: 0, next: undefined };
      sums.set(key, sum);
      sum.count += count;
      sum.oldestMs = Math.max(sum.oldestMs, Math.round(now - parkedAt));
      if (isTimed(reason)) {
        sum.due += past;
        sum.next = Math.min(sum.next ?? time, time);
      } else if ((reason === 'paused' || reason === 'unavailable') && !held.has(request ?? '')) {
        sum.due += count;
      }
    }
  };
  await Promise.all(indexes.map(add));
  return [...sums].sort(([one], [other]) => (one < other ? -1 : 1)).map(([, sum]) => sum);
}
