import type { Outcome } from '../protocol/outcome.js';
import { holdOf } from './claims.js';
import type { Entry } from './entry.js';
import { lifeOf, openWrite } from './id-records.js';
import { type ParkedId, parkedRecord, supersedes } from './parked-ids.js';
import {
  belongsTo,
  encodeRecord,
  type Finished,
  furthest,
  type IdRecord,
  interrupted,
  NO_HISTORY,
  type ParkedMark,
  type Reserved,
  recordIn,
  seenBy,
} from './records.js';
import { type LedgerParts, Reservation, type StoredOutcome } from './reservation.js';

/** One delivery that asks for its id. */
export interface AdmissionRequest {
  readonly entry: Entry;
  /** If it is set, an id that is new gets this outcome and no reservation. */
  readonly tooLate?: Outcome;
  /** The record that the id is expected to have, which spares a round trip if it is right. */
  readonly lastSeen?: string;
  /** Set if it has come back from parking. */
  readonly returned?: ParkedId;
  /** It will be parked, and not started. */
  readonly toPark?: boolean;
}

export type Admission =
  | { readonly state: 'reserved'; readonly reservation: Reservation }
  /** `first` is set on the delivery that stored the outcome. */
  | ({ readonly state: 'finished'; readonly first: boolean; readonly position?: number } & StoredOutcome)
  /** A living worker has it, perhaps this one. */
  | { readonly state: 'busy' }
  /** Another delivery of it is parked, or has come back. */
  | { readonly state: 'parked'; readonly mark: ParkedMark }
  /** The id belongs to another request, other data or another sender. */
  | { readonly state: 'conflict' };

export type LookUpRequest = Pick<Entry, 'idDigest' | 'tenant' | 'guard' | 'lifeMs'>;

const NEW_ID = { history: NO_HISTORY };

/** The mark of another delivery, which alone may run the command. */
function parkedElsewhere({ parked }: Reserved, { returned }: AdmissionRequest): ParkedMark | undefined {
  return parked && !supersedes(returned?.parked, parked) ? parked : undefined;
}

/** What a new reservation goes on from. `record` has no owner. */
function startOf(
  record: Reserved | undefined,
  { returned, toPark }: AdmissionRequest,
): Pick<Reserved, 'history' | 'parked' | 'toPark' | 'cancelledBy'> {
  if (!record && !returned && !toPark) return NEW_ID;
  const history = furthest(record?.history ?? NO_HISTORY, returned?.history ?? NO_HISTORY);
  return {
    history,
    parked: returned && { ...record?.parked, ...returned.parked },
    toPark,
    cancelledBy: record?.cancelledBy,
  };
}

/** Reserves all new ids in one call. An id that turns out to be anything else gets a promise of its own. */
export async function admitAll(
  parts: LedgerParts,
  requests: readonly AdmissionRequest[],
): Promise<(Admission | Promise<Admission>)[]> {
  const { keys, sessions, records } = parts;
  const session = sessions.current.opened ? sessions.current : await sessions.opened();
  const reservations: (Reservation | undefined)[] = [];
  const writes = requests.map((request) => {
    const { entry, tooLate, returned } = request;
    const lastSeen = request.lastSeen ?? (returned ? encodeRecord(parkedRecord(returned)) : '');
    const key = keys.id(entry.idDigest);
    const seen = recordIn(lastSeen);
    const unowned = seen?.state === 'reserved' && seen.token === '' ? seen : undefined;
    const isFree = seen ? unowned && belongsTo(seen, entry) && !parkedElsewhere(unowned, request) : !tooLate;
    const reservation = isFree ? new Reservation(parts, entry, key, session, startOf(unowned, request)) : undefined;
    reservations.push(reservation);
    return openWrite(key, lastSeen, reservation?.stored ?? '', reservation ? lifeOf(reservation) : 0);
  });
  return (await records.swapAll(writes)).map((swapped, index) => {
    const request = requests[index] as AdmissionRequest;
    if (swapped !== true) return admitFrom(parts, request, swapped);
    return unlessCommitted(parts, request, reservations[index] as Reservation);
  });
}

/** Redis may have lost an outcome that PostgreSQL has. */
function unlessCommitted(
  parts: LedgerParts,
  request: AdmissionRequest,
  reservation: Reservation,
): Admission | Promise<Admission> {
  const { entry } = request;
  if (!entry.durable) return { state: 'reserved', reservation };
  return parts.durableOutcomes.read(entry.idDigest).then((committed): Admission | Promise<Admission> => {
    if (committed === '') return { state: 'reserved', reservation };
    const copying = parts.records.swap(parts.keys.id(entry.idDigest), reservation.stored, committed, entry.lifeMs);
    return copying.then(() => admitFrom(parts, request, committed));
  });
}

/** Goes on from the record that the id was found to have. It is reserved if it was given up or its worker is lost. */
async function admitFrom(parts: LedgerParts, request: AdmissionRequest, found: string): Promise<Admission> {
  const { keys, sessions, records, claims, durableOutcomes } = parts;
  const { entry, tooLate } = request;
  const key = keys.id(entry.idDigest);
  for (let stored = found; ; ) {
    const record = seenBy(recordIn(stored), entry);
    if (record && !belongsTo(record, entry)) return conflictWith(parts, entry, record);
    if (record?.state === 'finished') return answerFrom(parts, entry, record, stored);
    const mark = record && parkedElsewhere(record, request);
    if (mark) return { state: 'parked', mark };
    if (record?.token) {
      if (await sessions.lives(record.token)) return { state: 'busy' };
      const recovered = await durableOutcomes.recover(entry.idDigest, stored, record);
      if (recovered === undefined) return { state: 'busy' };
      if (recovered !== stored) {
        stored = recovered;
        continue;
      }
    }

    if (!record && tooLate) {
      const { fingerprint, guard } = entry;
      const refusal = encodeRecord({ state: 'finished', fingerprint, guard, outcome: tooLate, attempts: 0, token: '' });
      const next = entry.durable ? await durableOutcomes.keep(entry, refusal) : refusal;
      const swapped = await records.swap(key, stored, next, entry.lifeMs);
      if (swapped === true && next === refusal)
        return { state: 'finished', outcome: tooLate, attempts: 0, first: true };
      stored = swapped === true ? next : swapped;
      continue;
    }

    const start = startOf(record?.token ? interrupted(record) : record, request);
    const reservation = new Reservation(parts, entry, key, await sessions.opened(), start);
    const swapped = await records.swap(key, stored, reservation.stored, lifeOf(reservation));
    if (swapped !== true) {
      stored = swapped;
      continue;
    }
    const hold = record?.token && holdOf(entry.idDigest, record.token);
    if (hold) await claims.call('finish', keys.space(entry.tenant), { hold, keep: false });
    return unlessCommitted(parts, request, reservation);
  }
}

/** After Redis has lost an id, another command may hold it there for a moment, though PostgreSQL has this one's outcome. */
async function conflictWith(parts: LedgerParts, entry: Entry, other: IdRecord): Promise<Admission> {
  const committed = entry.durable && other.state === 'reserved' ? await parts.durableOutcomes.read(entry.idDigest) : '';
  const record = recordIn(committed);
  return record?.state === 'finished' && belongsTo(record, entry)
    ? answerFrom(parts, entry, record, committed)
    : { state: 'conflict' };
}

/** A reply must not leave before the command's claims are kept or freed, and its worker may have died first. */
export async function answerFrom(
  parts: LedgerParts,
  request: LookUpRequest,
  record: Finished,
  stored: string,
): Promise<Admission> {
  const { keys, sessions, records, claims } = parts;
  const { token, outcome, attempts, position, deadLettered } = record;
  if (token !== '') {
    // A living worker tidies its own record, and would take a changed one for a successor's.
    const abandoned = !(await sessions.lives(token));
    await claims.finishFor(keys.space(request.tenant), request.idDigest, token, outcome);
    if (abandoned)
      await records.swap(keys.id(request.idDigest), stored, encodeRecord({ ...record, token: '' }), request.lifeMs);
  }
  return { state: 'finished', outcome, attempts, first: false, position, deadLettered };
}
