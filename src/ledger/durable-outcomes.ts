import type { EventStore, Recorded } from '../event-store/port.js';
import type { Entry } from './entry.js';
import { type IdRecords, UNFINISHED_LIFE_MS } from './id-records.js';
import type { Keys } from './keys.js';
import { belongsTo, decodeRecord, encodeRecord, type Finished, type Reserved } from './records.js';

export type DurableOutcomeStore = Pick<EventStore, 'commit' | 'recorded' | 'fence'>;

/** Ends the token of a reservation whose outcome commits in PostgreSQL. */
export const DURABLE_MARK = '!';

function finished({ record, position }: Recorded): Finished {
  return { ...(decodeRecord(record) as Finished), position };
}

const asRecord = (recorded: Recorded | undefined): string => (recorded ? encodeRecord(finished(recorded)) : '');

/** The outcomes that PostgreSQL has, as records of the ledger. For a durable command they are the ones that count. */
export class DurableOutcomes {
  readonly #store: DurableOutcomeStore | undefined;
  readonly #keys: Keys;
  readonly #records: IdRecords;

  constructor(store: DurableOutcomeStore | undefined, keys: Keys, records: IdRecords) {
    this.#store = store;
    this.#keys = keys;
    this.#records = records;
  }

  /** Empty if the id has no outcome there. */
  read(idDigest: string): Promise<string> {
    return this.#store?.recorded(idDigest).then(asRecord) ?? Promise.resolve('');
  }

  /** Stores an outcome that needed no reservation, unless the id has one. Gives the one that stands. */
  async keep({ idDigest: id, lifeMs }: Entry, record: string): Promise<string> {
    const committed = await this.#store?.commit({ id, token: '', record, lifeMs });
    return committed?.state === 'duplicate' ? encodeRecord(finished(committed)) : record;
  }

  /** Stores an id's tenant under `key`, as JSON. It is queued ahead of the id's own commit. */
  async noteTenant(key: string, { tenant, lifeMs }: Entry): Promise<void> {
    await this.#store?.commit({ id: key, token: '', record: JSON.stringify(tenant), lifeMs: 2 * lifeMs });
  }

  async notedTenant(key: string): Promise<string | undefined> {
    return (await this.#store?.recorded(key))?.record;
  }

  /**
   * Fences a lost worker's reservation in PostgreSQL, and settles it in Redis if it had committed. Gives the id's
   * record afterwards, or undefined if this worker has no PostgreSQL to ask and must leave it to one that has.
   */
  async recover(idDigest: string, stored: string, lost: Reserved): Promise<string | undefined> {
    if (!lost.token.endsWith(DURABLE_MARK)) return stored;
    if (!this.#store) return undefined;
    const recorded = await this.#store.fence(idDigest, lost.token);
    if (!recorded) return stored;
    const record = finished(recorded);
    const next = encodeRecord({ ...record, token: belongsTo(record, lost) ? lost.token : '' });
    const swapped = await this.#records.swap(this.#keys.id(idDigest), stored, next, UNFINISHED_LIFE_MS);
    return swapped === true ? next : swapped;
  }
}
