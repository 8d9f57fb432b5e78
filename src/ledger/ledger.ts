import { endsWithin } from '../async/time.js';
import type { Outcome } from '../protocol/outcome.js';
import { type Admission, type AdmissionRequest, admitAll, answerFrom, type LookUpRequest } from './admission.js';
import { Cancellations } from './cancellations.js';
import { Claims } from './claims.js';
import { type DurableOutcomeStore, DurableOutcomes } from './durable-outcomes.js';
import type { Entry } from './entry.js';
import { IdRecords, UNFINISHED_LIFE_MS } from './id-records.js';
import { type KeptClaims, keptClaims } from './kept-claims.js';
import { digest, idDigest, Keys } from './keys.js';
import { ParkedIds } from './parked-ids.js';
import type { LedgerStore } from './port.js';
import {
  belongsTo,
  decodeRecord,
  encodeRecord,
  type IdRecord,
  isPlaceholder,
  isSameSender,
  NO_HISTORY,
  recordIn,
} from './records.js';
import type { LedgerParts, Reservation, StoredOutcome } from './reservation.js';
import { Sessions } from './sessions.js';

export interface Settlement {
  readonly reservation: Reservation;
  readonly verdict: StoredOutcome;
  /** The record key, whose outcomes must be stored in order. */
  readonly key: string | null;
}

export interface LedgerOptions {
  readonly namespace: string;
  readonly sessionTimeoutMs: number;
  readonly hasTenants: boolean;
  /** Needed if any command is durable. */
  readonly durableOutcomes?: DurableOutcomeStore;
}

const CLOSE_MS = 2000;

/** One worker's view of which ids are running or finished, and who has which unique value. */
export class Ledger {
  readonly kept: KeptClaims;
  readonly parked: ParkedIds;
  readonly cancellations: Cancellations;
  /** Resolves when the outcomes that only Redis will have, of those settled so far, are stored or refused. */
  plainOutcomesStored: Promise<unknown> | undefined;
  readonly store: LedgerStore;
  readonly #parts: LedgerParts;

  constructor(store: LedgerStore, options: LedgerOptions) {
    const keys = new Keys(options.namespace);
    const sessions = new Sessions(store, keys.sessions, options.sessionTimeoutMs);
    const records = new IdRecords(store, sessions);
    const durableOutcomes = new DurableOutcomes(options.durableOutcomes, keys, records);
    const claims = new Claims(store, { keys, records, sessions, durableOutcomes });
    this.store = store;
    this.#parts = { keys, sessions, records, claims, durableOutcomes };
    this.parked = new ParkedIds(this.#parts);
    this.cancellations = new Cancellations(this.#parts);
    this.kept = keptClaims(claims, keys, options.hasTenants);
  }

  get sessions(): Sessions {
    return this.#parts.sessions;
  }

  get reachable(): boolean {
    return this.store.reachable;
  }

  /** False once it has been out of touch with Redis for so long that others may have taken it for dead. */
  get leased(): boolean {
    return this.#parts.sessions.current.leased;
  }

  async open(): Promise<void> {
    await this.store.connect();
    await this.#parts.sessions.open();
  }

  /** `listener` is called when others have taken this worker for dead. Its reservations are void; new ones work. */
  onSessionLost(listener: () => void): void {
    this.#parts.sessions.onLost = listener;
  }

  /** Looks the ids up, and reserves each that is new, given up or held by a lost worker. */
  admit(requests: readonly AdmissionRequest[]): Promise<(Admission | Promise<Admission>)[]> {
    return admitAll(this.#parts, requests);
  }

  /** Takes a new id without reserving it. Gives the id's record, and whether an admission would answer it at once. */
  async noteQueued({ entry, tooLate }: AdmissionRequest): Promise<{ record: string; decided: boolean }> {
    const { keys, sessions, records } = this.#parts;
    const { fingerprint, guard, sender } = entry;
    const releasedBy = sessions.current.nextToken();
    const noted = tooLate
      ? ''
      : encodeRecord({ state: 'reserved', fingerprint, guard, sender, token: '', history: NO_HISTORY, releasedBy });
    const swapped = await records.swap(keys.id(entry.idDigest), '', noted, UNFINISHED_LIFE_MS);
    if (swapped === true || swapped === '') return { record: noted, decided: noted === '' };
    const record = decodeRecord(swapped);
    const decided = record.state === 'finished' || !!record.parked || !!record.cancelledBy || !belongsTo(record, entry);
    return { record: swapped, decided };
  }

  /** Stores the outcomes, in order. False for each whose reservation is lost. */
  async settle(settlements: readonly Settlement[]): Promise<boolean[]> {
    const writes = settlements.map(({ reservation, verdict, key }) => reservation.settlingWrite(verdict, key));
    const written = this.#parts.records.swapAll(writes);
    if (settlements.some(({ reservation }) => !reservation.durable)) this.plainOutcomesStored = written.catch(() => {});
    return (await written).map((swapped) => swapped === true);
  }

  /** After `settle`: keeps the values of those that succeeded, and frees the others'. */
  async finishClaims(settlements: readonly Settlement[]): Promise<void> {
    await this.#parts.claims.finishAll(
      settlements.map(({ reservation, verdict }) => reservation.finishingCall(verdict)),
    );
    // Nothing waits for this. If it is lost, the outcomes are only remembered for longer.
    const writes = settlements.map(({ reservation, verdict }) => reservation.tidyingWrite(verdict));
    this.#parts.records.swapAll(writes).catch(() => {});
  }

  /** For an outcome that was stored without a dead letter, and has just been given one. */
  async noteDeadLetter({ idDigest, lifeMs }: Entry, outcome: Outcome): Promise<void> {
    const { keys, records } = this.#parts;
    const stored = await records.read(keys.id(idDigest));
    const record = recordIn(stored);
    if (record?.state !== 'finished' || record.token !== '' || record.outcome.time !== outcome.time) return;
    await records.swap(keys.id(idDigest), stored, encodeRecord({ ...record, deadLettered: true }), lifeMs);
  }

  /** As `admit` for a finished id, but never reserves. Undefined if the id has no outcome. */
  async outcomeOf(entry: Entry): Promise<Admission | undefined> {
    const stored = await this.#read(entry.idDigest);
    const record = recordIn(stored);
    if (record?.state !== 'finished') return undefined;
    return belongsTo(record, entry) ? answerFrom(this.#parts, entry, record, stored) : { state: 'conflict' };
  }

  /**
   * How an id stands, for someone who has only the id: `waiting` if no living worker has it. Undefined if it is unknown
   * or another's. With no data to show for it, a record is theirs only if both have a guard or neither has.
   */
  async lookUp(request: LookUpRequest): Promise<Outcome | 'running' | 'waiting' | undefined> {
    const { sessions, durableOutcomes } = this.#parts;
    let stored = await this.#read(request.idDigest);
    if (stored === '') return undefined;
    let record = decodeRecord(stored);
    if (isPlaceholder(record)) return undefined;
    const { guard } = record;
    if (guard && request.guard ? !isSameSender(guard, request.guard) : guard !== request.guard) return undefined;
    if (record.state === 'reserved') {
      // A living worker that has not reserved it has it queued, or has just handed its partition to another.
      const token = record.token || (!record.parked && record.releasedBy);
      if (token && (await sessions.lives(token))) return 'running';
      stored = (await durableOutcomes.recover(request.idDigest, stored, record)) ?? stored;
      const recovered = recordIn(stored) ?? record;
      if (recovered.state === 'reserved' || !belongsTo(recovered, record)) return 'waiting';
      record = recovered;
    }
    await answerFrom(this.#parts, request, record, stored);
    return record.outcome;
  }

  /** True for one caller, until `ms` have passed. It only spares repeated work: Redis may lose it. */
  async takeTurn(name: string, ms: number): Promise<boolean> {
    const { keys, records, sessions } = this.#parts;
    const token = sessions.current.nextToken();
    const swapped = await records.swap(`${keys.id(digest(name))}:turn`, '', token, ms);
    return swapped === true || swapped === token;
  }

  /** Lets `earnedBy` find the id when only its bearer is known. */
  async noteTenant(bearerDigest: string, id: string, entry: Entry): Promise<void> {
    const { keys, records, durableOutcomes } = this.#parts;
    const key = keys.tenantOf(bearerDigest, id);
    await Promise.all([
      records.swap(key, '', JSON.stringify(entry.tenant), 2 * entry.lifeMs),
      entry.durable && durableOutcomes.noteTenant(key, entry),
    ]);
  }

  /** The id's record, if this bearer admitted it. Nothing is written. */
  async earnedBy(
    bearerDigest: string,
    id: string,
    hasTenants: boolean,
  ): Promise<{ tenant: string; record: IdRecord } | undefined> {
    const { keys, records, durableOutcomes } = this.#parts;
    const key = keys.tenantOf(bearerDigest, id);
    const noted = hasTenants && ((await records.read(key)) || (await durableOutcomes.notedTenant(key)));
    const tenant: string = noted ? JSON.parse(noted) : '';
    const stored = await this.#read(idDigest(tenant, id));
    const record = recordIn(stored);
    return record?.guard?.bearer === bearerDigest ? { tenant, record } : undefined;
  }

  async close(): Promise<void> {
    const { keys, records, sessions } = this.#parts;
    // The read queues behind the writes that nothing waits for.
    const flushed = sessions.current.opened ? records.read(keys.id('flush')) : undefined;
    await endsWithin(CLOSE_MS, Promise.allSettled([flushed, sessions.close()]));
    await this.store.close();
  }

  async #read(id: string): Promise<string> {
    const { keys, records, durableOutcomes } = this.#parts;
    return (await records.read(keys.id(id))) || durableOutcomes.read(id);
  }
}
