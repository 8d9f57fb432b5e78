import type { Claim, ClaimSelector } from '../definition/claim.js';
import type { Commit, Recorded } from '../event-store/port.js';
import { type Outcome, succeeded } from '../protocol/outcome.js';
import { storedClaim } from './claim-names.js';
import { type Claims, holdOf, type OnRivals } from './claims.js';
import { DURABLE_MARK, type DurableOutcomes } from './durable-outcomes.js';
import type { Entry } from './entry.js';
import { type IdRecords, lifeOf, openWrite, UNFINISHED_LIFE_MS, type Write } from './id-records.js';
import type { Keys } from './keys.js';
import type { ClaimCall, ClaimConflicts, KeptValue } from './port.js';
import {
  attemptOf,
  belongsTo,
  decodeRecord,
  encodeRecord,
  type Finished,
  type History,
  type ParkedMark,
  type Reserved,
} from './records.js';
import type { Session, Sessions } from './sessions.js';

export interface LedgerParts {
  readonly keys: Keys;
  readonly records: IdRecords;
  readonly sessions: Sessions;
  readonly claims: Claims;
  readonly durableOutcomes: DurableOutcomes;
}

/** An outcome, and what is stored beside it. */
export type StoredOutcome = Pick<Finished, 'outcome' | 'attempts' | 'deadLettered'>;

/** The right to run one id and store its outcome. Every write is fenced: it fails once a successor has the id. */
export class Reservation {
  readonly session: Session;
  history: History;
  /** Set if the command has come back from parking. */
  parked: ParkedMark | undefined;
  /** Set if the command is cancelled, and so must not start. */
  readonly cancelledBy: readonly string[] | undefined;
  /** The record as it stands in the store, for as long as this reservation does. */
  stored: string;
  /** Whether it has claimed or released any value. */
  hasHold = false;
  /** Whether any attempt has asked to free values. */
  hasStaged = false;
  /** Of its last event, once that is committed. */
  position = 0;
  readonly #parts: LedgerParts;
  readonly #entry: Entry;
  readonly #key: string;
  readonly #token: string;
  readonly #toPark: boolean | undefined;
  /** It has been settled, parked or given up. */
  #ended = false;

  constructor(
    parts: LedgerParts,
    entry: Entry,
    key: string,
    session: Session,
    from: Pick<Reserved, 'history' | 'parked' | 'toPark' | 'cancelledBy'>,
  ) {
    this.#parts = parts;
    this.#entry = entry;
    this.#key = key;
    this.#token = session.nextToken() + (entry.durable ? DURABLE_MARK : '');
    this.session = session;
    this.history = from.history;
    this.parked = from.parked;
    this.cancelledBy = from.cancelledBy;
    this.#toPark = from.toPark;
    this.stored = this.#reserved(this.#token);
  }

  get durable(): boolean {
    return this.#entry.durable;
  }

  get attempt(): number {
    return attemptOf(this.history);
  }

  /** Resolves once the session is leased again, or lost. */
  confirmSession(): Promise<void> {
    return this.#parts.sessions.confirm(this.session);
  }

  /** Stores a change to the history, for a worker that takes over. False if the reservation is lost. */
  async note(change: Partial<History>): Promise<boolean> {
    this.history = { ...this.history, ...change };
    const write = this.#heldWrite(this.#reserved(this.#token), lifeOf(this), this.#entry.idDigest);
    return (await this.#parts.records.swapAll([write]))[0] === true;
  }

  /**
   * Takes all of `claims` or none, in place of an earlier attempt's, and gives the places of those that are taken.
   * `check` is called before each try, and gives up by throwing.
   */
  take(claims: readonly Claim[], check: () => void, onWait: OnRivals): Promise<number[]> {
    const ask = { hold: this.#hold, claims: claims.map((claim) => storedClaim(claim, this.#entry.idDigest)) };
    const space = this.#space;
    const attempt = (): Promise<ClaimConflicts> => {
      check();
      // Both calls go in one batch, so no rival comes between them.
      if (!this.hasHold) this.#freeFormerHold();
      this.hasHold = true;
      return this.#parts.claims.call('take', space, ask);
    };
    return this.#parts.claims.retryPastRivals(space, attempt, onWait);
  }

  find(selector: ClaimSelector): Promise<KeptValue[]> {
    return this.#parts.claims.find(this.#space, selector);
  }

  /** Has `values` freed if the outcome is a success, in place of an earlier attempt's. */
  async stage(values: readonly KeptValue[]): Promise<void> {
    if (!this.hasHold) this.#freeFormerHold();
    this.hasHold = this.hasStaged = true;
    await this.#parts.claims.call('stage', this.#space, { hold: this.#hold, values });
  }

  /** What PostgreSQL must store with a durable command's effects. */
  commitOf(outcome: Outcome, attempts: number): Commit {
    const record = this.#finished({ outcome, attempts }, '');
    return { id: this.#entry.idDigest, token: this.#token, record, lifeMs: this.#lifeMs };
  }

  /** Reads what PostgreSQL has for the id. Undefined if it is another command's. */
  recognise(recorded: Recorded): Finished | undefined {
    const record = decodeRecord(recorded.record);
    return record.state === 'finished' && belongsTo(record, this.#entry) ? record : undefined;
  }

  /** PostgreSQL says that a successor has fenced it. */
  lose(): void {
    this.#parts.sessions.retire(this.session);
  }

  /** The write that stores the outcome, in order with the others of its `lane`. */
  settlingWrite(stored: StoredOutcome, lane: string | null): Write {
    this.#ended = true;
    const finished = this.#finished(stored, this.hasHold ? this.#token : '');
    return this.#heldWrite(finished, this.#lifeMs, lane ?? this.#entry.idDigest);
  }

  /** After a settle: the call that keeps or frees the claims. */
  finishingCall({ outcome }: StoredOutcome): ClaimCall {
    return { op: 'finish', space: this.#space, hold: this.#hold, keep: succeeded(outcome) };
  }

  /** After that call: the write that leaves the outcome in its final form. */
  tidyingWrite(stored: StoredOutcome): Write {
    return openWrite(this.#key, this.stored, this.#finished(stored, ''), this.#entry.lifeMs);
  }

  /**
   * Gives the id up without an outcome, so that the next worker need not wait and counts no interruption. If no
   * worker will come for it, it is `unwanted`, and an id that never started is forgotten.
   */
  async release(unwanted = false): Promise<void> {
    // A lost session's commands were interrupted, and whoever takes them over must know.
    if (this.#ended || this.session.aborted) return;
    this.#ended = true;
    if (this.parked) this.#keepParked(this.parked);
    else if (this.hasHold) await this.#parts.claims.call('finish', this.#space, { hold: this.#hold, keep: false });
    this.history = { ...this.history, alone: false };
    const held = this.stored;
    this.stored = this.#reserved('', this.#token);
    const lifeMs = unwanted && this.attempt === 1 && !this.parked ? 1 : lifeOf(this);
    await this.#parts.records.swap(this.#key, held, this.stored, lifeMs);
  }

  /** Leaves the id, and its claims, to the delivery that `mark` names. False if the reservation is lost. */
  async park(mark: ParkedMark): Promise<boolean> {
    this.#ended = true;
    this.#keepParked(mark);
    this.history = { ...this.history, alone: false };
    const write = this.#heldWrite(this.#reserved(''), lifeOf(this), this.#entry.idDigest);
    return (await this.#parts.records.swapAll([write]))[0] === true;
  }

  #keepParked(mark: ParkedMark): void {
    this.parked = Object.assign({}, this.parked, mark, { hold: this.hasHold ? this.#token : this.parked?.hold });
  }

  /** The claims that it was parked with. If it claims nothing again, the first rival frees them once it has ended. */
  #freeFormerHold(): void {
    if (!this.parked?.hold) return;
    const hold = holdOf(this.#entry.idDigest, this.parked.hold);
    this.#parts.claims.call('finish', this.#space, { hold, keep: false }).catch(() => {});
  }

  /** A rival may come to ask what became of the claims long after the retention. */
  get #lifeMs(): number {
    return this.#entry.lifeMs + (this.hasHold ? UNFINISHED_LIFE_MS : 0);
  }

  get #space(): string {
    return this.#parts.keys.space(this.#entry.tenant);
  }

  get #hold(): string {
    return holdOf(this.#entry.idDigest, this.#token);
  }

  #heldWrite(next: string, lifeMs: number, lane: string): Write {
    const expected = this.stored;
    this.stored = next;
    return { key: this.#key, expected, next, lifeMs, settles: true, holder: this.session, lane };
  }

  #reserved(token: string, releasedBy?: string): string {
    const { fingerprint, guard, sender } = this.#entry;
    const { history, parked, cancelledBy } = this;
    const toPark = token !== '' && this.#toPark;
    return encodeRecord({
      state: 'reserved',
      fingerprint,
      guard,
      sender,
      token,
      history,
      releasedBy,
      parked,
      toPark,
      cancelledBy,
    });
  }

  #finished({ outcome, attempts, deadLettered }: StoredOutcome, token: string): string {
    const { fingerprint, guard, sender } = this.#entry;
    const { position } = this;
    return encodeRecord({
      state: 'finished',
      fingerprint,
      guard,
      sender,
      outcome,
      attempts,
      token,
      position,
      deadLettered,
    });
  }
}
