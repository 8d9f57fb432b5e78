import { digest } from '../ledger/keys.js';
import { AFTER_ALL, type Span, startingWith } from '../ledger/sorted-sets.js';
import {
  entryOf,
  NameReader,
  numberText,
  orderText,
  type ParkedEntry,
  type Position,
  timeText,
  waitText,
} from './entry.js';

/*
 * A command partition's index is one sorted set, in which a member's first letter names its table:
 *
 *   w <wait> <order> <at>   every entry, by line and time
 *   k <order> <wait> <at>   those that hold a key, in its order
 *   a <time> <name>         an alarm: the entry comes back at that time, whatever it waits for
 *   n <key> <at>            the key has changed, and its first entry may now have nothing to wait for
 *   p <name>:<offset><tie>  a delayed command has fallen due, and has this place in its key's order
 *   x <time>                the parking topic was deleted, with all that was parked before this time
 *   !1:<topic id>:<epoch>:<indexed>:<marked>:<highest>   the set's version: format 1, then `Progress`
 *
 * entry.ts describes <name>, <wait> and <order>. <at> is the offset of the entry's record on the parking topic.
 * A command with a `p` may be running, so a new owner keeps its key behind it. An id that was marked as parked before
 * the time of an `x` is free to run again.
 *
 * Applying a record of the parking topic reads nothing, so a lost index is rebuilt at the speed of its writes.
 */

/** Names the index of one partition of a command topic. */
export const indexName = (topic: string, partition: number): string => `${digest(topic, 6)}.${partition}`;

export const indexKey = (namespace: string, index: string): string => `${namespace}:1:{parked.${index}}`;

export const ENTRIES = startingWith('w');
export const KEYED = startingWith('k');
export const MARKERS = startingWith('n');
export const PLACES = startingWith('p');
export const LOSSES = startingWith('x');

/** `prefix` is a name, or what `lineText` or `groupText` gives. */
export const entriesOf = (prefix: string): Span => startingWith(`w${prefix}`);
export const entriesUpTo = (line: string, time: number): Span => ({
  from: `w${line}`,
  to: `w${line}${timeText(time)}${AFTER_ALL}`,
});
export const entriesAfter = (prefix: string): Span => ({ from: entriesOf(prefix).to, to: ENTRIES.to });
export const keyedBy = (key: string): Span => startingWith(`k${key}`);
export const markersOf = (key: string): Span => startingWith(`n${key}`);
export const alarmsUpTo = (time: number): Span => ({ from: 'a', to: `a${timeText(Math.floor(time))}${AFTER_ALL}` });

export const alarmOf = (name: string, time: number): string => `a${timeText(time)}${name}`;

export function readAlarm(member: string): { readonly time: number; readonly name: string } {
  const reader = new NameReader(member, 1);
  return { time: reader.time(), name: reader.rest };
}

export const placeOf = (name: string, { offset, tie }: Position): string =>
  `p${name}:${numberText(offset)}${numberText(tie)}`;

export function readPlace(member: string): Position & { readonly name: string } {
  const end = member.indexOf(':');
  const reader = new NameReader(member, end + 1);
  return { name: member.slice(1, end), offset: reader.number(), tie: reader.number() };
}

export const lossAt = (time: number): string => `x${timeText(time)}`;
export const timeOfLoss = (member: string): number => new NameReader(member, 1).time();

export const keyOfMarker = (member: string): string => new NameReader(member, 1).key();

/** Reads a member of `ENTRIES` or of `KEYED`. */
export function readEntry(member: string): ParkedEntry {
  const reader = new NameReader(member, 1);
  const early = member[0] === 'k' ? reader.order() : undefined;
  const middle = member.length - reader.rest.length;
  const wait = reader.wait();
  const order = early ?? reader.order();
  const end = member.length - reader.rest.length;
  return entryOf(wait, order, member.slice(middle, end) + member.slice(1, middle), reader.number());
}

/** What some records of the parking topic change in the index. */
export class IndexChange {
  readonly #remove: string[] = [];
  /** By the entry's name, so that one which is added and removed again adds nothing. */
  readonly #added = new Map<string, string[]>();
  readonly #changedKeys = new Map<string, number>();

  get remove(): string[] {
    return [...this.#remove, ...[...this.#changedKeys.keys()].map((key) => markersOf(key).from)];
  }

  get add(): string[] {
    const markers = [...this.#changedKeys].map(([key, at]) => `n${key}${numberText(at)}`);
    return [...[...this.#added.values()].flat(), ...markers];
  }

  /** `mayExist` is for a record that a producer may have sent twice. Compaction keeps the later. */
  put(entry: ParkedEntry, alarm: number | undefined, mayExist: boolean): void {
    const prefixes = prefixesOf(entry);
    const members = prefixes.map((prefix) => prefix + numberText(entry.at));
    if (mayExist) this.#remove.push(...prefixes);
    if (alarm !== undefined) members.push(alarmOf(entry.name, alarm));
    this.#added.set(entry.name, members);
    if (entry.reason === 'key') this.#changedKeys.set(entry.key, entry.at);
  }

  /** `entry.at` is the tombstone's. */
  end(entry: ParkedEntry, alarm: number | undefined): void {
    this.#added.delete(entry.name);
    this.#remove.push(...prefixesOf(entry));
    if (entry.reason === 'delayed') this.#remove.push(`p${entry.name}`);
    if (alarm !== undefined) this.#remove.push(alarmOf(entry.name, alarm));
    if (entry.key) this.#changedKeys.set(entry.key, entry.at);
  }
}

function prefixesOf(entry: ParkedEntry): string[] {
  return entry.key ? [`w${entry.name}`, `k${orderText(entry)}${waitText(entry)}`] : [`w${entry.name}`];
}

/** How far an index has come. It is the set's version. */
export interface Progress {
  /** Offsets mean nothing in a later topic of the same name. */
  readonly topicId: string;
  /** The latest fence's. */
  readonly epoch: number;
  /** Every record before this offset of the parking topic is applied. */
  readonly indexed: number;
  /** The ids of the commands before this one are marked as parked. */
  readonly marked: number;
  /** The highest offset in any key's order. */
  readonly highest: number;
}

export const NO_PROGRESS: Progress = { topicId: '', epoch: -1, indexed: 0, marked: 0, highest: 0 };

export const versionOf = ({ topicId, epoch, indexed, marked, highest }: Progress): string =>
  ['1', topicId, epoch, indexed, marked, highest].join(':');

export function progressIn(version: string): Progress {
  const [format, topicId = '', ...numbers] = version.split(':');
  if (format !== '1') return NO_PROGRESS;
  const [epoch = -1, indexed = 0, marked = 0, highest = 0] = numbers.map(Number);
  return { topicId, epoch, indexed, marked, highest };
}
