/** A countdown that stands still while anything has it paused. */
export class TimeLimit {
  readonly #onPassed: () => void;
  #leftMs: number;
  #since = 0;
  #pauses = 1;
  #timer: NodeJS.Timeout | undefined;

  /** It starts paused. */
  constructor(ms: number, onPassed: () => void) {
    this.#leftMs = ms;
    this.#onPassed = onPassed;
  }

  /** Counted at the last pause. It can be true though the timer never fired, if the thread was blocked. */
  get spent(): boolean {
    return this.#leftMs <= 0;
  }

  resume(): void {
    if (--this.#pauses > 0) return;
    this.#since = performance.now();
    this.#timer = setTimeout(this.#onPassed, Math.max(1, Math.ceil(this.#leftMs)));
  }

  async pausedFor<Result>(wait: () => Promise<Result>): Promise<Result> {
    this.pause();
    try {
      return await wait();
    } finally {
      this.resume();
    }
  }

  pause(): void {
    if (this.#pauses++ > 0) return;
    clearTimeout(this.#timer);
    this.#leftMs -= performance.now() - this.#since;
  }
}
