import { lifeOf } from './id-records.js';
import {
  belongsTo,
  encodeRecord,
  furthest,
  type IdRecord,
  isPlaceholder,
  type ParkedMark,
  type Reserved,
  recordIn,
  seenBy,
  type Waiter,
} from './records.js';
import type { LedgerParts } from './reservation.js';

/** What the parking topic knows of an id. */
export interface ParkedId extends Pick<Reserved, 'fingerprint' | 'guard' | 'sender' | 'history'> {
  readonly idDigest: string;
  readonly parked: ParkedMark;
}

/**
 * `woken`: the waiter will be woken when the command ends. `covered`: another entry waits for the same. `full`: too many
 * wait. `running`: a worker has it now. `left`: it is unfinished, and neither parked nor running. `over`: it has
 * ended. `unknown`: Redis has no such id.
 */
export type Awaiting = 'woken' | 'covered' | 'full' | 'running' | 'left' | 'over' | 'unknown';

const MOST_WAITERS = 32;

export function parkedRecord({ fingerprint, guard, sender, history, parked }: ParkedId): Reserved {
  return { state: 'reserved', fingerprint, guard, sender, token: '', history, parked };
}

/** Whether `own` is the record on the parking topic that the id's mark names, or a later one of the same delivery. */
export function supersedes(own: ParkedMark | undefined, mark: ParkedMark): boolean {
  return own?.index === mark.index && own.offset === mark.offset && own.generation >= mark.generation;
}

/** The ids of parked commands. */
export class ParkedIds {
  readonly #parts: LedgerParts;

  constructor(parts: LedgerParts) {
    this.#parts = parts;
  }

  /** Marks ids that Redis has lost, or whose worker was lost before it had marked them. Gives the marks of those that are cancelled. */
  async restore(ids: readonly ParkedId[]): Promise<ParkedMark[]> {
    const cancelled: ParkedMark[] = [];
    const restore = (id: ParkedId): Promise<void> =>
      this.change(id.idDigest, async (found) => {
        const record = seenBy(found, id);
        if (!record) return parkedRecord(id);
        if (record.state === 'finished' || !belongsTo(record, id)) return undefined;
        if (record.cancelledBy) cancelled.push(id.parked);
        if (record.parked && (record.parked.name === id.parked.name || !supersedes(id.parked, record.parked)))
          return undefined;
        if (record.token && (await this.#parts.sessions.lives(record.token))) return undefined;
        return { ...record, history: furthest(record.history, id.history), parked: { ...record.parked, ...id.parked } };
      });
    await Promise.all(ids.map(restore));
    return cancelled;
  }

  /** Has `waiter` woken when the parked command ends. */
  async awaitEnd(idDigest: string, waiter: Waiter): Promise<Awaiting> {
    let answer: Awaiting = 'unknown';
    await this.change(idDigest, async (record) => {
      if (record?.state !== 'reserved' || !record.parked) {
        if (!record || isPlaceholder(record)) answer = 'unknown';
        else if (record.state === 'finished') answer = 'over';
        else answer = record.token && (await this.#parts.sessions.lives(record.token)) ? 'running' : 'left';
        return undefined;
      }
      const { parked } = record;
      const { waiters = [] } = parked;
      const same = waiters.find(({ to }) => to === waiter.to);
      if (waiters.some(({ index, name }) => index === waiter.index && name === waiter.name))
        // It may have been woken for an outcome that is about to be stored.
        answer = record.token ? 'running' : 'woken';
      else if (parked.to === waiter.to || (same && same.offset !== waiter.offset)) answer = 'covered';
      // Its worker would take a changed record for a successor's.
      else if (record.token) answer = 'running';
      else if (waiters.length >= MOST_WAITERS) answer = 'full';
      else {
        answer = 'woken';
        // A record that was read again after a rebalance may be parked twice, and both entries must be woken.
        return { ...record, parked: { ...parked, waiters: [...waiters, waiter] } };
      }
      return undefined;
    });
    return answer;
  }

  async isCancelled(idDigest: string): Promise<boolean> {
    const record = recordIn(await this.#parts.records.read(this.#parts.keys.id(idDigest)));
    return record?.state === 'reserved' && record.cancelledBy !== undefined && !isPlaceholder(record);
  }

  /** Compares and sets until it holds. `next` gives undefined to leave the record as it is. */
  async change(
    idDigest: string,
    next: (record: IdRecord | undefined) => Reserved | undefined | Promise<Reserved | undefined>,
  ): Promise<void> {
    const { keys, records } = this.#parts;
    const key = keys.id(idDigest);
    for (let stored: string | true = await records.read(key); stored !== true; ) {
      const record = await next(recordIn(stored));
      if (!record) return;
      stored = await records.swap(key, stored, encodeRecord(record), lifeOf(record));
    }
  }
}
