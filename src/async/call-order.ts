/** Starts work in the order of the calls, though what it starts from may come late, as a key from a slow validator does. */
export class CallOrder {
  /** Set while an earlier call is still waiting. */
  #last: Promise<unknown> | undefined;

  /** Calls `start` at once if nothing is waiting. */
  run<Value, Result>(value: Value | Promise<Value>, start: (value: Value) => Promise<Result>): Promise<Result> {
    if (!this.#last && !(value instanceof Promise)) return start(value);
    const known: Promise<Value> = Promise.allSettled([this.#last, value]).then(() => value);
    const started = known.then(start);
    const forget = (): void => {
      if (this.#last === known) this.#last = undefined;
    };
    this.#last = known;
    // After `start`, so that no new call can overtake it.
    known.then(forget, forget);
    return started;
  }
}
