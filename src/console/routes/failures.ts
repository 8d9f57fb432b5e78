import type { Range } from '../../broker/admin-port.js';
import type { Letter } from '../../operations/letter.js';
import { LetterGroups } from '../../operations/letter-groups.js';
import { isSetApart, type LetterState, LetterStates } from '../../operations/letter-state.js';
import { summaryOf, viewOf } from '../../operations/letter-view.js';
import { findLetters, type LetterFilter, letterRanges } from '../../operations/letters.js';
import { messageOf } from '../../protocol/text.js';
import type { FailureGroupPage, Failures } from '../api.js';
import type { Call, QueryRoutes } from '../route.js';
import { checkServers, timeIn } from './calls.js';

const PAGE_LETTERS = 50;

/** One pass over the dead letters, which goes on past what it cannot read or look up. */
function lettersFor({ connections, progress, signal }: Call<never>) {
  const [states, unread] = [new LetterStates(connections), new Set<string>()];
  const options = { signal, onUnreadable: (error: unknown): void => void unread.add(messageOf(error)) };
  const reading = (_: string, done: number, total: number): void => progress('reading the dead letters', done, total);
  return {
    problems: (): string[] => [...unread, ...states.problems],
    async *pages(ranges: readonly Range[], filter: LetterFilter): AsyncGenerator<[Letter, LetterState][]> {
      for await (const letters of findLetters(connections, ranges, filter, reading, options))
        yield await states.of(letters);
    },
  };
}

export const failures: QueryRoutes['failures'] = async ({ since }, call) => {
  await checkServers(call);
  const [groups, letters] = [new LetterGroups(), lettersFor(call)];
  const output = (): Failures => ({ groups: groups.list(), limited: groups.limited, problems: letters.problems() });
  const filter = { since: timeIn(since) };
  for await (const page of letters.pages(await letterRanges(call.connections, filter), filter)) {
    for (const [letter, state] of page) groups.add(letter, state);
    call.partial(output);
  }
  return output();
};

const placeIn = (place: string): number[] => place.split(':').map(Number);

function isPast(place: string, [partition = -1, offset = -1]: number[]): boolean {
  const [itsPartition = 0, itsOffset = 0] = placeIn(place);
  return itsPartition > partition || (itsPartition === partition && itsOffset > offset);
}

/** The same offsets, but those past the place come first. A late page then shows as soon as the first does. */
function startingPast(ranges: readonly Range[], [partition = -1, offset = -1]: number[]): Range[] {
  const cutOf = (range: Range): number =>
    range.partition === partition
      ? Math.min(range.to, Math.max(range.from, offset + 1))
      : range[range.partition < partition ? 'to' : 'from'];
  return [
    ...ranges.map((range) => ({ ...range, from: cutOf(range) })),
    ...ranges.map((range) => ({ ...range, to: cutOf(range) })),
  ];
}

export const failureGroup: QueryRoutes['failureGroup'] = async ({ group, since, mended = false, after }, call) => {
  if (after !== undefined && !/^\d+:\d+$/.test(after)) throw new Error('after must be a place such as 0:17');
  await checkServers(call);
  const [groups, letters] = [new LetterGroups(), lettersFor(call)];
  const found: FailureGroupPage['letters'][number][] = [];
  const output = (): FailureGroupPage => ({
    group: groups.list()[0] ?? null,
    letters: found.slice(0, PAGE_LETTERS),
    next: found.length > PAGE_LETTERS ? (found[PAGE_LETTERS - 1]?.place ?? null) : null,
    problems: letters.problems(),
  });
  const filter = { group, since: timeIn(since) };
  const start = after === undefined ? [] : placeIn(after);
  const ranges = startingPast(await letterRanges(call.connections, filter), start);
  for await (const page of letters.pages(ranges, filter)) {
    for (const [letter, state] of page) {
      groups.add(letter, state);
      if (found.length <= PAGE_LETTERS && isSetApart(state) === mended && isPast(letter.place, start))
        found.push({ ...summaryOf(letter), state });
    }
    call.partial(output);
  }
  return output();
};

export const deadLetter: QueryRoutes['deadLetter'] = async ({ place }, call) => {
  await checkServers(call);
  const filter = { names: [place] };
  const ranges = await letterRanges(call.connections, filter);
  const letters = lettersFor(call);
  for await (const [first] of letters.pages(ranges, filter)) if (first) return { ...viewOf(first[0]), state: first[1] };
  const [problem] = letters.problems();
  if (problem) throw new Error(problem);
  return null;
};
