import { Batcher } from '../async/batcher.js';
import { backoff, sleep } from '../async/time.js';
import type { ClaimSelector } from '../definition/claim.js';
import { type Outcome, succeeded } from '../protocol/outcome.js';
import { indexOf, ownerName, slotHalf, valueId } from './claim-names.js';
import type { DurableOutcomes } from './durable-outcomes.js';
import { type IdRecords, lifeOf } from './id-records.js';
import { ID_DIGEST_LENGTH, type Keys } from './keys.js';
import {
  type ClaimCall,
  type ClaimCalls,
  type ClaimConflicts,
  type KeptValue,
  type LedgerStore,
  NOT_YET,
} from './port.js';
import { encodeRecord, interrupted, recordIn } from './records.js';
import type { Sessions } from './sessions.js';

const BATCH_SIZE = 500;
/** What a call, and each of its values, counts for in a batch. */
const CALL_WEIGHT = 0.5;
/** The pause before a call that waits for an operator is made again. */
const NOT_YET_MS = 1000;
const HANDLER_TIMEOUT = 504;
const OWNER_SELECTOR = ['owner', 'field', 'scope', 'ignoreCase'];

/** Called before each wait for rivals. It gets the id digests of one that is parked, and of any. It gives up by throwing. */
export type OnRivals = (parked: string | undefined, any: string | undefined) => Promise<void>;

/** Names the provisional claims of one reservation. */
export function holdOf(idDigest: string, token: string): string {
  return idDigest + token;
}

/** Unique values: batches the store's calls, and waits for or clears away the holds of rivals. */
export class Claims {
  readonly #keys: Keys;
  readonly #records: IdRecords;
  readonly #sessions: Sessions;
  readonly #durableOutcomes: DurableOutcomes;
  readonly #batcher: Batcher<ClaimCall, unknown>;

  constructor(
    store: LedgerStore,
    parts: { keys: Keys; records: IdRecords; sessions: Sessions; durableOutcomes: DurableOutcomes },
  ) {
    this.#keys = parts.keys;
    this.#records = parts.records;
    this.#sessions = parts.sessions;
    this.#durableOutcomes = parts.durableOutcomes;
    this.#batcher = new Batcher(BATCH_SIZE, async (calls) => {
      const answers = await store.claims(calls);
      return answers.map((answer, place) => (answer === NOT_YET ? this.#again(calls[place] as ClaimCall) : answer));
    });
  }

  call<Op extends keyof ClaimCalls>(
    op: Op,
    space: string,
    ask: ClaimCalls[Op]['ask'],
  ): Promise<ClaimCalls[Op]['answer']> {
    const call = { op, space, ...ask } as ClaimCall;
    const values: readonly KeptValue[] = 'claims' in call ? call.claims : 'values' in call ? call.values : [];
    let weight = CALL_WEIGHT;
    for (const { owner } of values) weight += CALL_WEIGHT + owner.length / 4096;
    return this.#batcher.add(call, weight);
  }

  /** Ends holds, with one promise for all. */
  async finishAll(calls: readonly ClaimCall[]): Promise<void> {
    const answers = await this.#batcher.addAll(calls, CALL_WEIGHT);
    await Promise.all(answers.filter((answer) => answer instanceof Promise));
  }

  /**
   * Repeats `attempt` until no rival's provisional claim is in the way, and gives the places of the values that are
   * taken.
   */
  retryPastRivals(space: string, attempt: () => Promise<ClaimConflicts>, onWait?: OnRivals): Promise<number[]> {
    const retry = async (first: ClaimConflicts): Promise<number[]> => {
      for (let answer = first, waits = 1; ; answer = await attempt(), waits++) {
        const [rivals, taken] = answer;
        if (rivals.length === 0) return taken;
        const holds = [...new Set(rivals)];
        const cleared = await Promise.all(holds.map((hold) => this.#resolve(space, hold)));
        if (cleared.every((answer) => answer === true)) continue;
        const parked = cleared.find((answer) => typeof answer === 'string');
        await onWait?.(parked, holds.find((_, place) => cleared[place] !== true)?.slice(0, ID_DIGEST_LENGTH));
        await sleep(answer === NOT_YET ? NOT_YET_MS : backoff(waits, 2, 100));
      }
    };
    return attempt().then((answer) => (answer[0].length === 0 ? answer[1] : retry(answer)));
  }

  async find(space: string, selector: ClaimSelector): Promise<KeptValue[]> {
    const { scope, field } = selector;
    const byValue = selector.value !== undefined;
    // A value that is undefined or misspelt must not widen the release to everything that the owner has.
    if (
      !byValue &&
      (selector.owner === undefined || Object.keys(selector).some((key) => !OWNER_SELECTOR.includes(key)))
    ) {
      throw new TypeError('a release needs a value, or an owner and no value');
    }
    const owner = selector.owner === undefined ? '' : ownerName(selector.owner);
    const ask = byValue ? { ids: [valueId(selector)], index: '', owner } : { ids: [], index: indexOf(owner), owner };
    return (await this.call('find', space, ask))
      .map(([id, slot, name]) => ({ id, slot, owner: name, index: indexOf(name) }))
      .filter((kept) => owner === '' || kept.owner === owner)
      .filter((kept) => scope === undefined || kept.slot.startsWith(slotHalf(scope)))
      .filter((kept) => field === undefined || kept.slot.endsWith(slotHalf(field)));
  }

  /**
   * Keeps or frees the claims of a stored outcome, on behalf of its worker. False if they must stay provisional: a
   * handler past its time limit may still be running.
   */
  async finishFor(space: string, idDigest: string, token: string, outcome: Outcome): Promise<boolean> {
    if (outcome.status === HANDLER_TIMEOUT && (await this.#sessions.lives(token))) return false;
    await this.call('finish', space, { hold: holdOf(idDigest, token), keep: succeeded(outcome) });
    return true;
  }

  /** It waits outside the batch, so that other calls go on. `retryPastRivals` repeats those that it makes. */
  async #again(call: ClaimCall): Promise<unknown> {
    if (call.op === 'take' || call.op === 'add') return NOT_YET;
    await sleep(NOT_YET_MS);
    return this.call(call.op, call.space, call);
  }

  /** Ends a rival's hold if its fate is known, and fences its command first if its worker is lost. A parked one gives its id digest. */
  async #resolve(space: string, hold: string): Promise<boolean | string> {
    if (hold === '') return false;
    const [idDigest, token] = [hold.slice(0, ID_DIGEST_LENGTH), hold.slice(ID_DIGEST_LENGTH)];
    const key = this.#keys.id(idDigest);
    const stored = await this.#records.read(key);
    const record = recordIn(stored);
    if (record?.state === 'reserved' && record.parked?.hold === token) return record.token === '' && idDigest;
    if (record?.token === token) {
      if (record.state === 'finished') return this.finishFor(space, idDigest, token, record.outcome);
      if (await this.#sessions.lives(token)) return false;
      const recovered = await this.#durableOutcomes.recover(idDigest, stored, record);
      if (recovered === undefined) return false;
      if (recovered !== stored) return this.#resolve(space, hold);
      const fenced = await this.#records.swap(key, stored, encodeRecord(interrupted(record)), lifeOf(record));
      if (fenced !== true) return this.#resolve(space, hold);
    }
    await this.call('finish', space, { hold, keep: false });
    return true;
  }
}
