import { randomBytes } from 'node:crypto';
import { succeeded } from '../protocol/outcome.js';
import { Claims, holdOf } from './claims.js';
import { type DurableOutcomeStore, DurableOutcomes } from './durable-outcomes.js';
import type { Entry } from './entry.js';
import { IdRecords, UNFINISHED_LIFE_MS } from './id-records.js';
import { Keys } from './keys.js';
import type { LedgerStore } from './port.js';
import { encodeRecord, type IdRecord, NO_HISTORY, recordIn } from './records.js';
import type { LedgerParts } from './reservation.js';
import { Sessions } from './sessions.js';

export interface ReopenableOutcomeStore extends DurableOutcomeStore {
  /** Removes the id's outcome if it is still `record`. */
  reopen(id: string, record: string): Promise<boolean>;
}

/** An id as it was read at one moment. */
export interface IdSnapshot {
  /** The record that counts, if there is one. */
  readonly record: IdRecord | undefined;
  /** Each is empty if that store has nothing. */
  readonly inRedis: string;
  readonly inPostgres: string;
}

/** `changed`: the id is no longer as it was read. `held`: a living worker still has it, or its claims. */
export type Reopening = 'reopened' | 'changed' | 'held';

/** The ledger as an operator uses it. Reading opens no session, and so writes nothing. */
export class LedgerAdmin {
  readonly parts: LedgerParts;
  readonly #outcomeStore: ReopenableOutcomeStore | undefined;

  constructor(store: LedgerStore, namespace: string, sessionTimeoutMs: number, outcomeStore?: ReopenableOutcomeStore) {
    const keys = new Keys(namespace);
    const sessions = new Sessions(store, keys.sessions, sessionTimeoutMs);
    const records = new IdRecords(store, sessions);
    const durableOutcomes = new DurableOutcomes(outcomeStore, keys, records);
    this.parts = {
      keys,
      sessions,
      records,
      durableOutcomes,
      claims: new Claims(store, { keys, records, sessions, durableOutcomes }),
    };
    this.#outcomeStore = outcomeStore;
  }

  async look(idDigest: string): Promise<IdSnapshot> {
    const { keys, records } = this.parts;
    const inRedis = await records.read(keys.id(idDigest));
    const inPostgres = (await this.#outcomeStore?.recorded(idDigest))?.record ?? '';
    const copy = recordIn(inRedis);
    // PostgreSQL decides. But a handler may have ceased to commit there, and a success is never overlooked.
    const record = copy?.state === 'finished' && succeeded(copy.outcome) ? copy : (recordIn(inPostgres) ?? copy);
    return { record, inRedis, inPostgres };
  }

  /**
   * Turns the id into a reservation that was given up, which any worker runs at its next delivery without judging its
   * ttl again. Each write compares with what `look` read, so of two callers one wins. After a crash between two
   * writes the outcome is still in Redis, and the call can be made again.
   */
  async reopen(entry: Entry, { inRedis, inPostgres }: IdSnapshot, mayHaveRun: boolean): Promise<Reopening> {
    const { keys, records, sessions, claims } = this.parts;
    const { idDigest, fingerprint, guard, sender } = entry;
    const key = keys.id(idDigest);
    if (inRedis === '' && inPostgres !== '') {
      await records.swap(key, '', inPostgres, entry.lifeMs);
      return 'changed';
    }
    const token = recordIn(inRedis)?.token;
    if (token && (await sessions.lives(token))) return 'held';
    // The new record names no hold, so one that a lost worker left must go first.
    if (token) await claims.call('finish', keys.space(entry.tenant), { hold: holdOf(idDigest, token), keep: false });
    if (inPostgres !== '' && !(await this.#outcomeStore?.reopen(idDigest, inPostgres))) return 'changed';

    // An interruption puts `ctx.attempt` above 1, and spends no retry.
    const history = { ...NO_HISTORY, interruptions: Number(mayHaveRun) };
    const releasedBy = `replay.${randomBytes(9).toString('base64url')}`;
    const next = encodeRecord({ state: 'reserved', fingerprint, guard, sender, token: '', history, releasedBy });
    return (await records.swap(key, inRedis, next, UNFINISHED_LIFE_MS)) === true ? 'reopened' : 'changed';
  }
}
