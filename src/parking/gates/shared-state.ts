import { randomBytes } from 'node:crypto';
import { Batcher } from '../../async/batcher.js';
import { backoff, sleep } from '../../async/time.js';
import type { LedgerStore, Swap, Swapped } from '../../ledger/port.js';
import type { Logger } from '../../telemetry/log.js';

/**
 * A record is `<format> <writer> <JSON>`, and the JSON is a `LimitState` or an `OutageState`. The writer is 8 random
 * characters, which tell apart two workers that have made the same change.
 */
const FORMAT = '1';
const RECORD = /^1 \S+ (.*)$/s;
const MAX_BATCH = 1000;
const CONFLICTS_BEFORE_PAUSE = 4;

export interface StateKind<State> {
  readonly empty: State;
  /** How long the store must keep it. */
  lifeMs(state: State, now: number): number;
}

/** Gives the next state, and leaves the one that it is given alone. It may be called several times. */
export type Change<State> = (state: State, now: number) => State;

/** The store as all of one worker's shared states use it: their calls go out together. */
export class StateStore {
  readonly now: () => number;
  readonly log: Logger;
  readonly #swaps: Batcher<Swap, Swapped>;

  constructor(store: Pick<LedgerStore, 'swap' | 'clock'>, log: Logger) {
    this.now = () => store.clock.now();
    this.log = log;
    this.#swaps = new Batcher(MAX_BATCH, (swaps) => store.swap(swaps));
  }

  swap(key: string, expected: string, next: string, lifeMs: number): Promise<Swapped> {
    return this.#swaps.add({ key, expected, next, lifeMs, settles: false });
  }
}

/**
 * A small value that all workers change, by compare-and-set. So the rules are plain functions, the same on Redis and in
 * memory, and need no right in Redis that ids do not. Changes that are made while one is out go together in the next.
 */
export class SharedState<State> {
  /** As it was last seen. */
  value: State;
  readonly #store: StateStore;
  readonly #key: string;
  readonly #kind: StateKind<State>;
  readonly #changes = new Batcher<Change<State>, void>(Infinity, (changes) => this.#apply(changes));
  #stored = '';

  constructor(store: StateStore, key: string, kind: StateKind<State>) {
    this.#store = store;
    this.#key = key;
    this.#kind = kind;
    this.value = kind.empty;
  }

  /** After a lost answer a change may be made twice, so that must do no harm. Rejects only once the store is closed. */
  update(change: Change<State>): Promise<void> {
    return this.#changes.add(change);
  }

  refresh(): Promise<void> {
    return this.update((state) => state);
  }

  async #apply(changes: Change<State>[]): Promise<never[]> {
    for (let conflicts = 0; ; conflicts++) {
      const next = this.#changed(changes);
      const json = JSON.stringify(next);
      const writes = json !== JSON.stringify(this.value);
      const record = writes ? `${FORMAT} ${randomBytes(6).toString('base64url')} ${json}` : '';
      const lifeMs = Math.ceil(this.#kind.lifeMs(next, this.#store.now()));
      const found = await this.#store.swap(this.#key, this.#stored, record, lifeMs);
      if (found === true) [this.#stored, this.value] = [record, next];
      if (found === true || (!writes && found === this.#stored)) return [];
      this.#see(found);
      if (!writes && JSON.stringify(this.#changed(changes)) === JSON.stringify(this.value)) return [];
      if (found.startsWith('WRONGTYPE')) await sleep(1000);
      else if (conflicts >= CONFLICTS_BEFORE_PAUSE) await sleep(backoff(conflicts - CONFLICTS_BEFORE_PAUSE, 2, 20));
    }
  }

  #changed(changes: Change<State>[]): State {
    const now = this.#store.now();
    return changes.reduce((state, change) => change(state, now), this.value);
  }

  #see(record: string): void {
    const isNew = record !== this.#stored;
    this.#stored = record;
    try {
      this.value =
        record === '' ? this.#kind.empty : { ...this.#kind.empty, ...JSON.parse(RECORD.exec(record)?.[1] ?? '') };
    } catch {
      this.value = this.#kind.empty;
      const message = 'something else has written the key of a limit or of the outages in Redis: delete that key';
      if (isNew) this.#store.log.error({ key: this.#key }, message);
    }
  }
}
