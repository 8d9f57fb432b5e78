import { createHash } from 'node:crypto';

/** Random choices that depend on the seed alone. */
export class Random {
  readonly #seed: number;
  #blocks = 0;
  #block = Buffer.alloc(0);

  constructor(seed: number) {
    this.#seed = seed;
  }

  /** From 0 up to, but not including, 1. */
  fraction(): number {
    if (this.#block.length === 0) {
      this.#block = createHash('shake128', { outputLength: 4096 })
        .update(`${this.#seed}/${this.#blocks++}`)
        .digest();
    }
    const word = this.#block.readUInt32BE();
    this.#block = this.#block.subarray(4);
    return word / 2 ** 32;
  }

  /** A whole number; both ends are included. */
  between(least: number, most: number): number {
    return least + Math.floor(this.fraction() * (most - least + 1));
  }

  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  /** One of the names, each as often as its share of the weights. */
  weighted<Name extends string>(weights: Readonly<Partial<Record<Name, number>>>): Name {
    const entries = Object.entries(weights) as [Name, number][];
    let left = this.fraction() * entries.reduce((sum, [, weight]) => sum + weight, 0);
    for (const [name, weight] of entries) {
      left -= weight;
      if (left < 0) return name;
    }
    throw new RangeError('At least one weight must be above 0.');
  }

  shuffled<Item>(items: readonly Item[]): Item[] {
    const rest = [...items];
    return items.flatMap(() => rest.splice(this.between(0, rest.length - 1), 1));
  }
}
