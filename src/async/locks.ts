/** A lock for each name, first come, first served. A name that nobody holds takes no memory. */
export class Locks {
  readonly #waiting = new Map<string, (() => void)[]>();

  /** Undefined if it was free, and is now held. */
  acquire(name: string): Promise<void> | undefined {
    const waiting = this.#waiting.get(name);
    if (waiting) return new Promise((resolve) => waiting.push(resolve));
    this.#waiting.set(name, []);
    return undefined;
  }

  release(name: string): void {
    const next = this.#waiting.get(name)?.shift();
    if (next) next();
    else this.#waiting.delete(name);
  }
}
