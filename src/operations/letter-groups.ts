import type { Letter } from './letter.js';
import { causeOfLetter } from './letter-cause.js';
import { isSetApart, type LetterState } from './letter-state.js';
import { timeText } from './time-text.js';

/** The dead letters of one request and cause. */
export interface LetterGroup {
  /** Short, and the same in every process. */
  readonly id: string;
  readonly request: string | null;
  readonly reason: string;
  /** One line, with a `*` for each part that differs from one command to the next. */
  readonly cause: string;
  readonly count: number;
  /** How many of `count` are mended or superseded. */
  readonly mended: number;
  readonly first: string;
  readonly last: string;
}

interface Sums extends Pick<LetterGroup, 'id' | 'request' | 'reason'> {
  readonly pieces: string[];
  count: number;
  mended: number;
  first: number;
  last: number;
}

const MAX_COUNTED = 4000;
const MAX_LISTED = 500;

const openIn = ({ count, mended }: Sums): number => count - mended;
const byWeight = (one: Sums, other: Sums): number =>
  openIn(other) - openIn(one) || other.count - one.count || other.last - one.last;

/**
 * Counts dead letters by request and cause, in bounded memory. When there are too many groups, the smaller half is
 * forgotten, so a flood of one-off causes cannot hide a frequent one that comes after it.
 */
export class LetterGroups {
  #groups = new Map<string, Sums>();
  #forgot = false;

  add(letter: Letter, state: LetterState): void {
    const { group: id, request, reason, pieces } = causeOfLetter(letter);
    const { failedAt } = letter;
    let sums = this.#groups.get(id);
    if (!sums) {
      if (this.#groups.size >= MAX_COUNTED) this.#forgetSmallest();
      // A slice of a text keeps the whole of it in memory, which here is a stack.
      sums = {
        id,
        request,
        reason,
        pieces: structuredClone([...pieces]),
        count: 0,
        mended: 0,
        first: failedAt,
        last: 0,
      };
      this.#groups.set(id, sums);
    }
    for (let at = 1; at < pieces.length; at += 2) if (sums.pieces[at] !== pieces[at]) sums.pieces[at] = '*';
    sums.count++;
    sums.mended += Number(isSetApart(state));
    sums.first = Math.min(sums.first, failedAt);
    sums.last = Math.max(sums.last, failedAt);
  }

  /** Whether `list` leaves out small groups. The counts of the others may then be a little low. */
  get limited(): boolean {
    return this.#forgot || this.#groups.size > MAX_LISTED;
  }

  /** Those with the most left to do come first. */
  list(): LetterGroup[] {
    return this.#largest(MAX_LISTED).map(({ id, request, reason, pieces, count, mended, first, last }) => ({
      ...{ id, request, reason, cause: pieces.join(''), count, mended },
      ...{ first: timeText(first), last: timeText(last) },
    }));
  }

  #largest(count: number): Sums[] {
    return [...this.#groups.values()].sort(byWeight).slice(0, count);
  }

  #forgetSmallest(): void {
    this.#groups = new Map(this.#largest(MAX_COUNTED / 2).map((sums) => [sums.id, sums]));
    this.#forgot = true;
  }
}
