import type { Outcome } from '../protocol/outcome.js';
import { rememberLast } from '../protocol/remember.js';
import { quote } from '../protocol/text.js';
import { FINGERPRINT_LENGTH } from './keys.js';

/*
 * An id's record goes from nothing to reserved to finished, and then only expires, unless an operator reopens it:
 *
 *   reserved   R <fingerprint> <token> [ newline <JSON> ]
 *   finished   D <fingerprint> <time, 8 digits of base 36> <status, 3 digits> [ <JSON> ] newline [ <body> ]
 *
 * The JSON is `Extras`. A session is 12 random characters, and names one life of a worker.
 * A token is `<session>.<serial>`, new for each reservation, and ends in `!` if its outcome commits in PostgreSQL.
 * A reservation that was given up, or only noted for a queued command, has no token. It carries the history and shows
 * that the ttl has been judged. The usual records have no JSON, and an outcome without a result is short enough for Redis to store
 * inside its object header.
 *
 * A reserved record that is cancelled has question marks for its fingerprint, and the real one in its JSON. So a release
 * that knows no cancelling answers 409, and does not run it. A placeholder has no other: its command has not come yet.
 */

/** What has happened to a command so far. */
export interface History {
  /** Attempts that threw. */
  readonly failures: number;
  /** Times that the worker holding it was lost. */
  readonly interruptions: number;
  /** Those of the interruptions that came while it ran alone. */
  readonly crashes: number;
  /** It is running with no other command beside it. */
  readonly alone: boolean;
  /** Starts that ended in a wait, and spent no attempt. */
  readonly waits: number;
}

export const NO_HISTORY: History = { failures: 0, interruptions: 0, crashes: 0, alone: false, waits: 0 };

/** The number of its next start. */
export const attemptOf = ({ failures, interruptions, waits }: History): number => 1 + failures + interruptions + waits;

/** Redis and the parking topic each have a parked command's history, and either may be the older. */
export function furthest(one: History, other: History): History {
  const most = (count: Exclude<keyof History, 'alone'>): number => Math.max(one[count], other[count]);
  const [failures, interruptions, crashes] = [most('failures'), most('interruptions'), most('crashes')];
  return { failures, interruptions, crashes, alone: one.alone, waits: most('waits') };
}

/** A parked entry. */
export interface Waiter {
  /** Names its command partition. */
  readonly index: string;
  /** Its name in that partition's index. */
  readonly name: string;
  /** Of its record on the command topic. */
  readonly offset: number;
  /** The digest of its reply address or, for a rival, of its id. */
  readonly to: string;
}

/** Says that a command is parked, and where. It stays until the command ends, so that no other delivery runs it. */
export interface ParkedMark extends Waiter {
  readonly generation: number;
  /** The token under which it holds unique values. */
  readonly hold?: string;
  /** The duplicates and rivals to wake when it ends. */
  readonly waiters?: readonly Waiter[];
}

/** Who may have the outcome, as digests. */
export interface Guard {
  readonly principal: string;
  /** Empty if the command had no bearer. */
  readonly bearer: string;
}

export interface Reserved {
  readonly state: 'reserved';
  readonly fingerprint: string;
  readonly guard: Guard | undefined;
  readonly token: string;
  readonly history: History;
  /** The principal as JSON, so that the run can resume after its bearer has expired. */
  readonly sender: string | undefined;
  /** The token that gave it up. No record then comes twice, so a swap that arrives very late finds nothing to match. */
  readonly releasedBy?: string;
  readonly parked?: ParkedMark;
  /** It is reserved only to be parked, so the loss of its worker is no interruption. */
  readonly toPark?: boolean;
  /** Set if it is cancelled: the digests of the principals that have cancelled it. */
  readonly cancelledBy?: readonly string[];
}

export interface Finished {
  readonly state: 'finished';
  readonly fingerprint: string;
  readonly guard: Guard | undefined;
  readonly outcome: Outcome;
  readonly attempts: number;
  /** Of its last event, if it has any. */
  readonly position?: number;
  /** The principal as JSON. Kept only with a 500 or 504, whose replay may come after its bearer has expired. */
  readonly sender?: string;
  /** It has a dead letter, so a later delivery writes no other. */
  readonly deadLettered?: boolean;
  /** The reservation that stored it, until that one's claims have been kept or freed. Then empty. */
  readonly token: string;
}

export type IdRecord = Reserved | Finished;

/** As it is stored. A field that does not apply is left out, and so is the whole object when none does. */
interface Extras {
  /** Who may have the outcome: the digests of the principal's id, and of the command's id with its bearer. */
  g?: [principal: string, bearer: string];
  /** Reserved: its `History`. */
  h?: [failures: number, interruptions: number, crashes: number, alone: boolean];
  /** Reserved, or finished with a 5xx: the principal as JSON, with the bearer cut out. */
  s?: string;
  /** Reserved: the token that gave it up, or `replay.<random>` after an operator's replay. */
  r?: string;
  /** Finished: the number of attempts, if it is not 1. */
  a?: number;
  /** Finished: the token, until its hold has been kept or freed. Meanwhile the record lives 30 days longer. */
  t?: string;
  /** Finished: the position of its last event. */
  p?: number;
  /** Finished: it has a dead letter. */
  l?: 1;
  /** Reserved: the number of starts that ended in a wait. */
  w?: number;
  /** Reserved only to be parked. */
  q?: 1;
  /** Reserved and cancelled: its real fingerprint, then the digests of who cancelled it, with `*` for an operator. */
  c?: [fingerprint: string, ...by: string[]];
  /** Reserved and parked: its `ParkedMark`. */
  k?: [...PackedWaiter, generation: number, hold?: string, ...waiters: PackedWaiter[]];
}

type PackedWaiter = [index: string, name: string, offset: number, to: string];

const pack = ({ index, name, offset, to }: Waiter): PackedWaiter => [index, name, offset, to];
const unpack = ([index, name, offset, to]: PackedWaiter): Waiter => ({ index, name, offset, to });

function packMark(mark: ParkedMark): Extras['k'] {
  const { generation, hold = '', waiters = [] } = mark;
  return hold || waiters.length > 0
    ? [...pack(mark), generation, hold, ...waiters.map(pack)]
    : [...pack(mark), generation];
}

function unpackMark([index, name, offset, to, generation, hold, ...waiters]: NonNullable<Extras['k']>): ParkedMark {
  return { index, name, offset, to, generation, hold: hold || undefined, waiters: waiters.map(unpack) };
}

const NO_FINGERPRINT = '?'.repeat(FINGERPRINT_LENGTH);

const HEAD = 1 + FINGERPRINT_LENGTH;
const TIME_END = HEAD + 8;
const STATUS_END = TIME_END + 3;

const encodeTime = rememberLast((time: number): string => time.toString(36).padStart(TIME_END - HEAD, '0'));

export function encodeRecord(record: IdRecord): string {
  const { fingerprint, guard, token } = record;
  const g: Extras['g'] = guard && [guard.principal, guard.bearer];
  if (record.state === 'reserved') {
    const { failures, interruptions, crashes, alone } = record.history;
    const h: Extras['h'] = failures + interruptions > 0 ? [failures, interruptions, crashes, alone] : undefined;
    const r = record.releasedBy;
    const w = record.history.waits || undefined;
    const q = record.toPark ? 1 : undefined;
    const k = record.parked && packMark(record.parked);
    const c: Extras['c'] = record.cancelledBy && [fingerprint, ...record.cancelledBy];
    const extras =
      g || h || r || w || q || k || c ? `\n${JSON.stringify({ g, h, s: record.sender, r, w, q, k, c })}` : '';
    return `R${c ? NO_FINGERPRINT : fingerprint}${token}${extras}`;
  }
  const { time, status, body } = record.outcome;
  const a = record.attempts === 1 ? undefined : record.attempts;
  const p = record.position || undefined;
  const s = status >= 500 ? record.sender : undefined;
  const l = record.deadLettered ? 1 : undefined;
  const extras =
    g || token || p || l || a !== undefined ? JSON.stringify({ g, a, t: token || undefined, p, s, l }) : '';
  return `D${fingerprint}${encodeTime(time)}${status}${extras}\n${body === 'null' ? '' : body}`;
}

export function decodeRecord(text: string): IdRecord {
  const fingerprint = text.slice(1, HEAD);
  const lineEnd = text.includes('\n') ? text.indexOf('\n') : text.length;
  const rest = text.slice(lineEnd + 1);
  if (text[0] !== 'R' && text[0] !== 'D')
    throw new Error(`the id's record in Redis is not one of Behest's: ${quote(text)}`);
  const extras: Extras = JSON.parse((text[0] === 'R' ? rest : text.slice(STATUS_END, lineEnd)) || '{}');
  const guard = extras.g && { principal: extras.g[0], bearer: extras.g[1] };
  if (text[0] === 'R') {
    const [failures, interruptions, crashes, alone] = extras.h ?? [0, 0, 0, false];
    const history = { failures, interruptions, crashes, alone, waits: extras.w ?? 0 };
    return {
      state: 'reserved',
      fingerprint: extras.c?.[0] ?? fingerprint,
      guard,
      token: text.slice(HEAD, lineEnd),
      history,
      sender: extras.s,
      releasedBy: extras.r,
      parked: extras.k && unpackMark(extras.k),
      toPark: extras.q === 1 || undefined,
      cancelledBy: extras.c?.slice(1),
    };
  }
  const time = Number.parseInt(text.slice(HEAD, TIME_END), 36);
  const outcome = { time, status: Number(text.slice(TIME_END, STATUS_END)), body: rest || 'null' };
  return {
    state: 'finished',
    fingerprint,
    guard,
    outcome,
    attempts: extras.a ?? 1,
    token: extras.t ?? '',
    sender: extras.s,
    position: extras.p,
    deadLettered: extras.l === 1 || undefined,
  };
}

/** For a text as a store gives it, where the empty one stands for no record. */
export function recordIn(stored: string): IdRecord | undefined {
  return stored === '' ? undefined : decodeRecord(stored);
}

export function isSameSender(one: Guard, other: Guard): boolean {
  return one.principal === other.principal || (one.bearer !== '' && one.bearer === other.bearer);
}

/** Whether a delivery is of the same command, from a sender who may have its outcome. */
export function belongsTo(
  { fingerprint, guard }: Pick<IdRecord, 'fingerprint' | 'guard'>,
  delivery: Pick<IdRecord, 'fingerprint' | 'guard'>,
): boolean {
  if (fingerprint !== delivery.fingerprint) return false;
  return !guard || !delivery.guard || isSameSender(guard, delivery.guard);
}

/** Stands for an operator among those who have cancelled a command. */
export const ANYONE = '*';

/** The record of an id that was cancelled before its command came. */
export function placeholderFor(cancelledBy: readonly string[]): Reserved {
  const unknown = { fingerprint: NO_FINGERPRINT, guard: undefined, sender: undefined };
  return { state: 'reserved', ...unknown, token: '', history: NO_HISTORY, cancelledBy };
}

export const isPlaceholder = (record: IdRecord): boolean => record.fingerprint === NO_FINGERPRINT;

/** Whether a cancellation by these principals binds a command with this guard. */
export function isCancelledFor(cancelledBy: readonly string[], guard: Guard | undefined): boolean {
  return cancelledBy.some((by) => !guard || by === ANYONE || by === '' || by === guard.principal);
}

/** What a placeholder is for a command that has come: its own record, cancelled, or else no record at all. */
export function seenBy(
  record: IdRecord | undefined,
  command: Pick<IdRecord, 'fingerprint' | 'guard'>,
): IdRecord | undefined {
  if (record?.state !== 'reserved' || !isPlaceholder(record)) return record;
  const { fingerprint, guard } = command;
  return isCancelledFor(record.cancelledBy ?? [], guard) ? { ...record, fingerprint, guard } : undefined;
}

/** The reservation once its worker is known to be lost. */
export function interrupted(record: Reserved): Reserved {
  if (record.toPark) return { ...record, token: '', toPark: undefined };
  const { interruptions, crashes, alone } = record.history;
  const history = {
    ...record.history,
    interruptions: interruptions + 1,
    crashes: crashes + Number(alone),
    alone: false,
  };
  return { ...record, token: '', history };
}
