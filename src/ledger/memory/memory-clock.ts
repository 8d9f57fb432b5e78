import type { Clock } from '../sorted-sets.js';

export class MemoryClock implements Clock {
  readonly now: () => number;
  readonly #listeners = new Set<() => void>();

  constructor(now: () => number) {
    this.now = now;
  }

  onJump(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** Whoever moves `now` calls this afterwards, so that those who sleep until some time look again. */
  jumped(): void {
    for (const listener of [...this.#listeners]) listener();
  }
}
