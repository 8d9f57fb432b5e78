import type { LedgerStore, Swap, Swapped } from './port.js';
import type { Reserved } from './records.js';
import type { Session, Sessions } from './sessions.js';

const CALL_SIZE = 1000;
/** A record counts once more for each time this many characters, which bounds a call's bytes. */
const WEIGHT_LENGTH = 2048;

/** Added to the life of a record that is not final, so that it outlasts any delay in its redelivery. */
export const UNFINISHED_LIFE_MS = 30 * 24 * 3_600_000;

/** Nothing bounds how long a request stays paused. */
const PARKED_LIFE_MS = 10 * 365 * 24 * 3_600_000;

export const lifeOf = ({ parked }: Pick<Reserved, 'parked'>): number => (parked ? PARKED_LIFE_MS : UNFINISHED_LIFE_MS);

export interface Write extends Swap {
  /** Set if only the holder of a reservation may make it. A refusal then means that it was fenced, and ends its session. */
  readonly holder: Session | undefined;
}

/** A write that anyone may try. With an empty `next` it only reads. */
export function openWrite(key: string, expected: string, next: string, lifeMs: number): Write {
  return { key, expected, next, lifeMs, settles: false, holder: undefined, lane: undefined };
}

/** Reads and swaps the records of ids, in the order of the calls. All that come while one call is out share the next. */
export class IdRecords {
  readonly #store: LedgerStore;
  readonly #sessions: Sessions;
  #last: Promise<unknown> = Promise.resolve();
  #next: { readonly writes: Write[]; readonly results: Promise<Swapped[]> } | undefined;

  constructor(store: LedgerStore, sessions: Sessions) {
    this.#store = store;
    this.#sessions = sessions;
  }

  /** Empty if there is no record. */
  read(key: string): Promise<string> {
    return this.swap(key, '', '', 0) as Promise<string>;
  }

  async swap(key: string, expected: string, next: string, lifeMs: number): Promise<Swapped> {
    return (await this.swapAll([openWrite(key, expected, next, lifeMs)]))[0] as Swapped;
  }

  swapAll(writes: readonly Write[]): Promise<Swapped[]> {
    if (!this.#next) {
      const gathered: Write[] = [];
      const results = this.#last.then(() => {
        this.#next = undefined;
        return this.#send(gathered);
      });
      this.#last = results.catch(() => {});
      this.#next = { writes: gathered, results };
    }
    const from = this.#next.writes.length;
    for (const write of writes) this.#next.writes.push(write);
    return this.#next.results.then((results) => results.slice(from, from + writes.length));
  }

  async #send(writes: readonly Write[]): Promise<Swapped[]> {
    const results: Swapped[] = [];
    while (results.length < writes.length) {
      const call: Write[] = [];
      for (let room = CALL_SIZE, write = writes[results.length]; write && room > 0; ) {
        // A lost session writes nothing more, or a later outcome of a key could stand while an earlier command reruns.
        call.push(write.holder?.aborted ? { ...write, next: '', settles: false } : write);
        room -= 1 + write.next.length / WEIGHT_LENGTH;
        write = writes[results.length + call.length];
      }
      const answers = await this.#store.swap(call);
      for (let index = 0; index < call.length; index++) {
        const holder = call[index]?.holder;
        if (holder && answers[index] !== true) this.#sessions.retire(holder);
        results.push(answers[index] as Swapped);
      }
    }
    return results;
  }
}
