/*
 * How a note is written on the topic and in its mirror. Everything in this file is a stored format, of version 1.
 *
 * On the topic, the key is `behest-note-1 <kind> <name> <expiry>`. The name is a JSON string in ASCII, and the expiry is
 * epoch milliseconds as 9 digits of base 36, or `zzzzzzzzz` for never. The value is JSON, and `null` removes the note.
 * Workers write a tombstone for each record that has expired.
 *
 *   kind          name                                                         value
 *   pause         the request                                                  `since`, and the operator's `reason`
 *   schedule      the schedule's name, and a digest of its times               `doneUntil` and `lastSlot`
 *   cancelled     the digests of the id and of the principal that cancelled    its expiry
 *   signing-key   random                                                       the secret that signs workers' own commands
 *
 * The mirror is a sorted set in Redis, with these members:
 *
 *   n<kind> <name> <expiry> <value>   a note
 *   x<expiry><kind> <name>            a record that needs a tombstone once it has expired
 *   !<JSON>                           the set's version, which is `Progress` in notes.ts
 */
import type { IncomingRecord, OutgoingRecord } from '../broker/port.js';
import { AFTER_ALL, type SetCall, type Span, startingWith } from '../ledger/sorted-sets.js';

export type Json = string | number | boolean | null | readonly Json[] | { readonly [name: string]: Json | undefined };

export interface Note {
  readonly kind: string;
  readonly name: string;
  /** Null if the note was removed. */
  readonly value: Json;
  /** Epoch milliseconds. */
  readonly expiresAt: number | undefined;
}

/** A record of the topic. */
export interface Change {
  /** The kind and the name. */
  readonly label: string;
  /** The expiry, in digits that sort by time. */
  readonly expiry: string;
  /** Undefined for a tombstone. */
  readonly note: Note | undefined;
}

export const NOTES_PARTITION = 0;

const KEY_START = 'behest-note-1 ';
const KIND = /^[A-Za-z][\w-]*$/;
const EXPIRY_LENGTH = 9;
const NEVER = 'z'.repeat(EXPIRY_LENGTH);
/** A label and an expiry. The name is a JSON string, so no label is the start of another. */
const HEAD = /^(([A-Za-z][\w-]*) ("(?:[^"\\]|\\.)*")) ([\da-z]{9})/;

/** A sorted set takes only printable ASCII. */
const asciiJson = (value: Json): string =>
  JSON.stringify(value).replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

function checked(kind: string): string {
  if (!KIND.test(kind)) throw new TypeError(`${JSON.stringify(kind)} cannot be a kind of note: use one word`);
  return kind;
}

const labelOf = (kind: string, name: string): string => `${checked(kind)} ${asciiJson(name)}`;

function expiryOf(time: number | undefined): string {
  const digits = time === undefined ? NEVER : Math.ceil(time).toString(36).padStart(EXPIRY_LENGTH, '0');
  if (!/^[\da-z]{9}$/.test(digits)) throw new RangeError(`a note cannot expire at ${time}: give epoch milliseconds`);
  return digits;
}

/** `head` is a label and an expiry. Undefined if the texts are not a note's. */
function changeFrom(head: string, value: string | undefined): Change | undefined {
  const [whole, label = '', kind = '', quoted = '', expiry = ''] = HEAD.exec(head) ?? [];
  try {
    const name: string = JSON.parse(quoted);
    if (whole !== head || label !== labelOf(kind, name)) return undefined;
    const expiresAt = expiry === NEVER ? undefined : Number.parseInt(expiry, 36);
    return {
      label,
      expiry,
      note: value === undefined ? undefined : { kind, name, value: JSON.parse(value), expiresAt },
    };
  } catch {
    return undefined;
  }
}

const recordWith = (topic: string, head: string, value: string | null): OutgoingRecord => ({
  topic,
  partition: NOTES_PARTITION,
  key: KEY_START + head,
  value,
  headers: [],
});

/**
 * The key has the expiry, so that a late tombstone cannot remove a note that was put again. A removal is a record too,
 * since Kafka forgets a tombstone after a day and a mirror may be older than that.
 */
export function recordOf(topic: string, { kind, name, value, expiresAt }: Note): OutgoingRecord {
  return recordWith(topic, `${labelOf(kind, name)} ${expiryOf(expiresAt)}`, JSON.stringify(value));
}

/** Undefined for a record that is not a note's. */
export function changeOf({ key, value }: IncomingRecord): Change | undefined {
  const text = key?.toString() ?? '';
  return text.startsWith(KEY_START) ? changeFrom(text.slice(KEY_START.length), value?.toString()) : undefined;
}

export const spanOfNote = (kind: string, name: string): Span => startingWith(`n${labelOf(kind, name)} `);

export const spanOfKind = (kind: string): Span => startingWith(`n${checked(kind)} `);

export const spanOfExpired = (now: number): Span => ({ from: 'x', to: `x${expiryOf(Math.floor(now))}${AFTER_ALL}` });

export function noteIn(member: string): Note {
  const [head = ''] = HEAD.exec(member.slice(1)) ?? [];
  const note = changeFrom(head, member.slice(head.length + 2))?.note;
  if (!note) throw new Error(`the notes in Redis are damaged at ${JSON.stringify(member)}: delete their key`);
  return note;
}

/** For a member of `spanOfExpired`. */
export function tombstoneOf(topic: string, member: string): OutgoingRecord {
  return recordWith(topic, `${member.slice(1 + EXPIRY_LENGTH)} ${member.slice(1, 1 + EXPIRY_LENGTH)}`, null);
}

/** What these changes, in this order, do to the mirror. */
export function editsFor(changes: readonly Change[]): Pick<SetCall, 'remove' | 'add'> {
  const remove = new Set<string>();
  const notes = new Map<string, string>();
  const expiries = new Set<string>();
  for (const { label, expiry, note } of changes) {
    const [start, expiring] = [`n${label} ${expiry} `, `x${expiry}${label}`];
    if (note) {
      remove.add(`n${label} `);
      if (note.value === null) notes.delete(label);
      else notes.set(label, start + asciiJson(note.value));
      if (expiry !== NEVER) expiries.add(expiring);
    } else {
      remove.add(start).add(expiring);
      if (notes.get(label)?.startsWith(start)) notes.delete(label);
      expiries.delete(expiring);
    }
  }
  return { remove: [...remove], add: [...notes.values(), ...expiries] };
}
