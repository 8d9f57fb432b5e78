import type { Clock } from '../sorted-sets.js';

const SET_EVERY_MS = 10_000;
/** After a reading that failed, or took longer than `EXACT_MS`. */
const SET_AGAIN_MS = 1000;
const EXACT_MS = 20;
/** NTP changes a clock's speed by at most 0.05%. Counting that much slower keeps this one from running ahead. */
const SPEED = 0.9995;
/** A correction of this size is announced. */
const JUMP_MS = 250;

/** Redis's time, read now and then and counted on by this process's monotonic clock. */
export class RedisClock implements Clock {
  readonly #read: () => Promise<number>;
  readonly #listeners = new Set<() => void>();
  /** Redis's time was at least `#time` at the moment `#setAt` of `performance.now()`. */
  #time = Date.now();
  #setAt = performance.now();
  #isSet = false;
  #isExact = false;

  constructor(read: () => Promise<number>) {
    this.#read = read;
  }

  now(): number {
    return Math.floor(this.#timeAt(performance.now()));
  }

  onJump(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** Reads the time once. Rejects if Redis does not answer. */
  async set(): Promise<void> {
    this.#isExact = false;
    const askedAt = performance.now();
    const least = await this.#read();
    const answeredAt = performance.now();
    const most = least + 1 + (answeredAt - askedAt);
    const counted = this.#timeAt(answeredAt);
    // A slow answer says little, and must not set back a count that agrees with it.
    this.#time = this.#isSet && counted >= least && counted <= most ? counted : least;
    this.#setAt = answeredAt;
    this.#isSet = true;
    this.#isExact = most - this.#time <= EXACT_MS;
    if (Math.abs(this.#time - counted) >= JUMP_MS) for (const listener of [...this.#listeners]) listener();
  }

  /** Keeps it set until `closed` aborts. An outage is left for the ledger's own calls to report. */
  follow(closed: AbortSignal): void {
    let timer: NodeJS.Timeout | undefined;
    const setLater = (): void => {
      if (closed.aborted) return;
      timer = setTimeout(() => this.set().then(setLater, setLater), this.#isExact ? SET_EVERY_MS : SET_AGAIN_MS);
      timer.unref();
    };
    closed.addEventListener('abort', () => clearTimeout(timer));
    setLater();
  }

  #timeAt(moment: number): number {
    return this.#time + (moment - this.#setAt) * SPEED;
  }
}
