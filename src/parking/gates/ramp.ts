const STEP_MS = 200;
/** A request that has had no backlog for so long needs no slow start. */
const MAX_RISE_MS = 30_000;

/** The slow start after an outage: how many attempts may run at once. It doubles while they pass. */
export class Ramp {
  readonly #top: number;
  #width = Infinity;
  #steppedAt = 0;

  /** `top` is the worker's own `concurrency`. */
  constructor(top: number) {
    this.#top = top;
  }

  get isRising(): boolean {
    return this.#width !== Infinity;
  }

  get width(): number {
    if (this.isRising && performance.now() - this.#steppedAt > MAX_RISE_MS) this.#width = Infinity;
    return this.#width;
  }

  begin(): void {
    this.#width = 2;
    this.#steppedAt = performance.now();
  }

  passed(): void {
    if (performance.now() - this.#steppedAt < STEP_MS) return;
    this.#width = 2 * this.#width >= this.#top ? Infinity : 2 * this.#width;
    this.#steppedAt = performance.now();
  }
}
