/** With fewer calls waiting, it is better to let this turn add more to them. */
const CROWD = 64;
/** So many callers go as far as they can before the next are told, while what they touch is still in the CPU's cache. */
const TOLD_AT_ONCE = 32;

interface Call<Item, Result> {
  readonly item: Item;
  readonly weight: number;
  readonly resolve: (result: Result) => void;
  readonly reject: (error: unknown) => void;
}

type Tell<Item, Result> = (call: Call<Item, Result>, index: number) => void;

/**
 * Turns the calls of one event-loop turn, and those made while a batch is out, into one batch. There is no timer: a
 * lone call waits for nothing, and batches grow with load. One batch is out at a time, so calls keep their order.
 */
export class Batcher<Item, Result> {
  readonly #run: (items: Item[]) => Promise<readonly (Result | Error)[]>;
  readonly #maxWeight: number;
  readonly #calls: Call<Item, Result>[] = [];
  #draining = false;
  /** Groups of callers that have yet to be told. Later ones queue behind them. */
  #postponed = 0;

  /** A result that is an `Error` fails that one call. */
  constructor(maxWeight: number, run: (items: Item[]) => Promise<readonly (Result | Error)[]>) {
    this.#maxWeight = maxWeight;
    this.#run = run;
  }

  /** A batch is closed once its weights add up to the maximum. */
  add(item: Item, weight = 1): Promise<Result> {
    return new Promise((resolve, reject) => this.#queue({ item, weight, resolve, reject }));
  }

  /** As `add` for each of the items, with one promise for all. */
  addAll(items: readonly Item[], weight = 1): Promise<Result[]> {
    return new Promise((resolveAll, reject) => {
      const results: Result[] = [];
      const resolve = (result: Result): void => {
        if (results.push(result) === items.length) resolveAll(results);
      };
      for (const item of items) this.#queue({ item, weight, resolve, reject });
      if (items.length === 0) resolveAll(results);
    });
  }

  #queue(call: Call<Item, Result>): void {
    if (!this.#draining) setImmediate(() => void this.#drain());
    this.#draining = true;
    this.#calls.push(call);
  }

  async #drain(): Promise<void> {
    const calls = this.#takeBatch();
    let tell: Tell<Item, Result>;
    try {
      const results = await this.#run(calls.map((call) => call.item));
      tell = (call, index): void => {
        const result = results[index];
        if (result instanceof Error) call.reject(result);
        else call.resolve(result as Result);
      };
    } catch (error) {
      tell = (call): void => call.reject(error);
    }
    // With a crowd waiting, the next batch leaves first, so that the server works while this process does.
    const crowded = this.#calls.length >= CROWD;
    if (crowded || this.#postponed > 0 || calls.length > TOLD_AT_ONCE) this.#tellLater(calls, tell);
    else calls.forEach(tell);
    if (crowded) void this.#drain();
    else if (this.#calls.length > 0) setImmediate(() => void this.#drain());
    else this.#draining = false;
  }

  #takeBatch(): Call<Item, Result>[] {
    let count = 0;
    let room = this.#maxWeight;
    for (const { weight } of this.#calls) {
      count++;
      room -= weight;
      if (room <= 0) break;
    }
    return this.#calls.splice(0, count);
  }

  /** Node runs these immediates in one turn, and after each of them all that its promises lead to. */
  #tellLater(calls: Call<Item, Result>[], tell: Tell<Item, Result>): void {
    for (let start = 0; start < calls.length; start += TOLD_AT_ONCE) {
      this.#postponed++;
      setImmediate(() => {
        this.#postponed--;
        for (const [place, call] of calls.slice(start, start + TOLD_AT_ONCE).entries()) tell(call, start + place);
      });
    }
  }
}
