import { vi } from 'vitest';

/** Every choice of one run, from its seed. Time is vitest's fake clock, so a run repeats exactly and takes no real time. */
export class Scheduler {
  #state: number;

  constructor(seed: number) {
    this.#state = seed;
  }

  /** From 0 up to 1: a Weyl sequence through MurmurHash3's finaliser. */
  random(): number {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    let mixed = Math.imul(this.#state ^ (this.#state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32;
  }

  chance(probability: number): boolean {
    return this.random() < probability;
  }

  below(limit: number): number {
    return Math.floor(this.random() * limit);
  }

  /** Mostly nothing or a little, and now and then long enough for much else to happen. */
  async delay(): Promise<void> {
    if (this.chance(0.6)) await sleep(this.below(this.chance(0.1) ? 60 : 4));
  }

  /** Runs timers until `done`. False if that takes more than `limitMs` of the fake clock. */
  async runUntil(done: () => boolean, limitMs: number): Promise<boolean> {
    const giveUpAt = Date.now() + limitMs;
    while (!done() && Date.now() < giveUpAt) await vi.advanceTimersByTimeAsync(50);
    return done();
  }
}

export const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));
