/** A map whose entries can expire. An expired entry takes up memory until it is next looked at. */
export class ExpiringMap<Value> {
  readonly #entries = new Map<string, { readonly value: Value; readonly until: number }>();
  readonly #now: () => number;

  constructor(now: () => number) {
    this.#now = now;
  }

  get(key: string): Value | undefined {
    const entry = this.#entries.get(key);
    if (entry && entry.until >= this.#now()) return entry.value;
    this.#entries.delete(key);
    return undefined;
  }

  set(key: string, value: Value, lifeMs: number): void {
    this.#entries.set(key, { value, until: this.#now() + lifeMs });
  }

  delete(key: string): void {
    this.#entries.delete(key);
  }
}
