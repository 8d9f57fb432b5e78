import { isCancelled } from '../protocol/outcome.js';
import { lifeOf } from './id-records.js';
import {
  ANYONE,
  attemptOf,
  encodeRecord,
  type IdRecord,
  isCancelledFor,
  isPlaceholder,
  type ParkedMark,
  placeholderFor,
  type Reserved,
  recordIn,
} from './records.js';
import type { LedgerParts } from './reservation.js';

export interface Cancellation {
  readonly idDigest: string;
  /** The digest of the principal that cancels, which is empty without `authenticate`. An operator is `ANYONE`. */
  readonly by: string;
  /** How long a placeholder lives, if the id is unknown. With 0 none is made. */
  readonly placeholderMs: number;
}

export type Marking =
  /** The command will not start any more. */
  | { readonly state: 'cancelled'; readonly parked?: ParkedMark | undefined }
  /** A living worker has it, and would take a changed record for a successor's. It may be about to park it. */
  | { readonly state: 'held'; readonly toPark: boolean }
  /** It has another outcome, has started, or is another's. */
  | { readonly state: 'refused' }
  | { readonly state: 'unknown' };

const REFUSED = { state: 'refused' } as const;
const MOST_PRINCIPALS = 32;

/** Marks ids as cancelled. An admission that meets the mark gives the command its outcome. */
export class Cancellations {
  readonly #parts: LedgerParts;

  constructor(parts: LedgerParts) {
    this.#parts = parts;
  }

  /** It is safe to repeat. */
  async mark(cancellation: Cancellation): Promise<Marking> {
    const { keys, records, durableOutcomes } = this.#parts;
    const { idDigest, placeholderMs } = cancellation;
    const key = keys.id(idDigest);
    for (let stored = await records.read(key); ; ) {
      // Redis may have lost an outcome that PostgreSQL has.
      const record = recordIn(stored || (await durableOutcomes.read(idDigest)));
      const next = await this.#next(record, cancellation);
      if (next.state !== 'reserved') return next;
      const lifeMs = isPlaceholder(next) ? placeholderMs : lifeOf(next);
      const swapped = await records.swap(key, stored, encodeRecord(next), lifeMs);
      if (swapped === true) return { state: 'cancelled', parked: next.parked };
      stored = swapped;
    }
  }

  /** The record to write, or else the answer. */
  async #next(record: IdRecord | undefined, { by, placeholderMs }: Cancellation): Promise<Reserved | Marking> {
    if (!record) return placeholderMs > 0 ? placeholderFor([by]) : { state: 'unknown' };
    if (record.state === 'reserved' && isPlaceholder(record)) {
      const { cancelledBy = [] } = record;
      if (cancelledBy.includes(by)) return { state: 'cancelled' };
      if (placeholderMs <= 0) return { state: 'unknown' };
      return cancelledBy.length < MOST_PRINCIPALS ? placeholderFor([...cancelledBy, by]) : REFUSED;
    }
    const isOperator = by === ANYONE;
    if (!isCancelledFor([by], record.guard)) return REFUSED;
    if (record.state === 'finished')
      return isCancelled(record.outcome) && (isOperator || record.attempts === 0) ? { state: 'cancelled' } : REFUSED;
    if (!isOperator && attemptOf(record.history) > 1) return REFUSED;
    if (record.cancelledBy) return { state: 'cancelled', parked: record.parked };
    if (record.token) {
      const toPark = record.toPark === true;
      if (await this.#parts.sessions.lives(record.token)) return { state: 'held', toPark };
      // Its worker was lost, and may have started it. The token stays, so that the next one tidies up after it.
      if (!isOperator && !toPark) return REFUSED;
    }
    return { ...record, cancelledBy: [by] };
  }
}
