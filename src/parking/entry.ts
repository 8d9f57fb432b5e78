import { digest } from '../ledger/keys.js';
import { rememberNames } from '../protocol/remember.js';
import { BY_LENGTH, type Reason } from './wait.js';

/*
 * An entry is all that Redis knows of a parked command. Its name is a few dozen characters, which sort as their parts do:
 *
 *   <reason> <request> <by> <time> <key> <offset> <tie> <parked at> <size>
 *
 * The first four parts are its `wait`, and the rest its `order`. The reason is a letter of `CODES`. The request (5), the
 * value of a limit's `by` (11) and the record's key (9) are digests, and a dot stands for none. Numbers are in `DIGITS`:
 * a time has 7, the size is one digit for a power of two, and any other starts with a digit for its length.
 *
 * The name is stored in Redis and on the parking topic, so it is part of format 1 of both.
 */

/** A command's place in its key's order. */
export interface Position {
  /** Its offset on the command topic or, for a delayed one, that of the last record read when it fell due. */
  readonly offset: number;
  /** 0, except that it rises with each delayed command that falls due. */
  readonly tie: number;
}

export interface EntryParts extends Position {
  readonly reason: Reason;
  /** From `requestDigest`. */
  readonly request: string;
  /** Empty if its wait had none. */
  readonly by: string;
  /** When it is due, if it waits for a time. Otherwise since when it waits. */
  readonly time: number;
  /** From `keyDigest`. Empty if it holds no key. */
  readonly key: string;
  readonly parkedAt: number;
  /** Its record's size, rounded up to a power of two. */
  readonly bytes: number;
}

export interface ParkedEntry extends EntryParts {
  readonly name: string;
  /** Its record's offset on the parking topic. */
  readonly at: number;
}

const CODES: Readonly<Record<Reason, string>> = {
  delayed: 'd',
  retry: 'r',
  later: 'l',
  request: 'q',
  unavailable: 'u',
  limit: 'm',
  paused: 'p',
  key: 'k',
  rival: 'v',
  duplicate: 'c',
  reply: 'y',
};
const REASON_OF = new Map(Object.entries(CODES).map(([reason, code]) => [code, reason as Reason]));

export const REASONS: readonly Reason[] = [...REASON_OF.values()];

/** Base64url's characters, in the order of their bytes. */
const DIGITS = '-0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz';
const NONE = '.';
const REQUEST_LENGTH = 5;
const KEY_LENGTH = 9;
const TIME_LENGTH = 7;
const LAST_TIME = 64 ** TIME_LENGTH - 1;

export const requestDigest = rememberNames((request) => digest(request, REQUEST_LENGTH));

export const keyDigest = (key: string): string => digest(key, KEY_LENGTH);

export const isBefore = (one: Position, other: Position): boolean =>
  one.offset < other.offset || (one.offset === other.offset && one.tie < other.tie);

function digits(value: number, least: number): string {
  let text = '';
  for (let rest = value; rest > 0 || text.length < least; rest = Math.floor(rest / 64)) text = DIGITS[rest % 64] + text;
  return text;
}

export const timeText = (time: number): string => digits(Math.min(LAST_TIME, Math.ceil(time)), TIME_LENGTH);

/** Its length comes first, so that a longer number sorts later. */
export function numberText(value: number): string {
  const text = digits(value, 0);
  return DIGITS[text.length] + text;
}

/** What the names of one request and reason start with. */
export const groupText = (reason: Reason, request: string): string => CODES[reason] + request;

/** What the names of one line start with. */
export const lineText = ({ reason, request, by }: Pick<EntryParts, 'reason' | 'request' | 'by'>): string =>
  groupText(reason, request) + (by || NONE);

/** The first half of a name, which says what it waits for. */
export const waitText = (parts: EntryParts): string => lineText(parts) + timeText(parts.time);

/** The second half, which says where it stands in its key's order. */
export function orderText({ key, offset, tie, parkedAt, bytes }: EntryParts): string {
  const size = DIGITS[Math.ceil(Math.log2(Math.max(1, bytes)))];
  return (key || NONE) + numberText(offset) + numberText(tie) + timeText(parkedAt) + size;
}

export const nameOf = (parts: EntryParts): string => waitText(parts) + orderText(parts);

/** Reads the parts of a name, or of a member of the index, from left to right. */
export class NameReader {
  readonly #text: string;
  #at: number;

  constructor(text: string, from = 0) {
    this.#text = text;
    this.#at = from;
  }

  get rest(): string {
    return this.#text.slice(this.#at);
  }

  time(): number {
    return this.#value(TIME_LENGTH);
  }

  number(): number {
    return this.#value(this.#value(1));
  }

  key(): string {
    return this.#optional(KEY_LENGTH);
  }

  wait(): Pick<EntryParts, 'reason' | 'request' | 'by' | 'time'> {
    const reason = REASON_OF.get(this.#take(1));
    if (!reason) throw new Error(`${JSON.stringify(this.#text)} does not name a parked command`);
    return { reason, request: this.#take(REQUEST_LENGTH), by: this.#optional(BY_LENGTH), time: this.time() };
  }

  order(): Pick<EntryParts, 'key' | 'offset' | 'tie' | 'parkedAt' | 'bytes'> {
    const [key, offset, tie, parkedAt] = [this.key(), this.number(), this.number(), this.time()];
    return { key, offset, tie, parkedAt, bytes: 2 ** this.#value(1) };
  }

  #take(length: number): string {
    this.#at += length;
    return this.#text.slice(this.#at - length, this.#at);
  }

  #optional(length: number): string {
    return this.#text[this.#at] === NONE ? this.#take(1).slice(1) : this.#take(length);
  }

  #value(length: number): number {
    let value = 0;
    for (const digit of this.#take(length)) value = 64 * value + DIGITS.indexOf(digit);
    return value;
  }
}

export function entryOf(
  { reason, request, by, time }: ReturnType<NameReader['wait']>,
  { key, offset, tie, parkedAt, bytes }: ReturnType<NameReader['order']>,
  name: string,
  at: number,
): ParkedEntry {
  return { reason, request, by, time, key, offset, tie, parkedAt, bytes, name, at };
}

export function entryNamed(name: string, at: number): ParkedEntry {
  const reader = new NameReader(name);
  return entryOf(reader.wait(), reader.order(), name, at);
}
