import { setImmediate as nextTurn } from 'node:timers/promises';

/** With fewer calls waiting, it is better to let this turn add more to them. */
const CROWD = 64;

interface Call<Item, Result> {
  readonly item: Item;
  readonly weight: number;
  readonly resolve: (result: Result) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Turns the calls of one event-loop turn, and those made while a batch is out, into one batch. There is no timer: a
 * lone call waits for nothing, and batches grow with load. One batch is out at a time, so calls keep their order.
 */
export class Batcher<Item, Result> {
  readonly #run: (items: Item[]) => Promise<readonly Result[]>;
  readonly #maxWeight: number;
  readonly #calls: Call<Item, Result>[] = [];
  #draining = false;
  /** Batches whose callers have yet to be told. Later ones queue behind them. */
  #postponed = 0;

  constructor(maxWeight: number, run: (items: Item[]) => Promise<readonly Result[]>) {
    this.#maxWeight = maxWeight;
    this.#run = run;
  }

  /** A batch is closed once its weights add up to the maximum. */
  add(item: Item, weight = 1): Promise<Result> {
    this.#schedule();
    return new Promise((resolve, reject) => {
      this.#calls.push({ item, weight, resolve, reject });
    });
  }

  #schedule(): void {
    if (this.#draining) return;
    this.#draining = true;
    setImmediate(() => void this.#drain());
  }

  async #drain(): Promise<void> {
    let room = this.#maxWeight;
    const full = this.#calls.findIndex((call) => {
      room -= call.weight;
      return room <= 0;
    });
    const calls = this.#calls.splice(0, full === -1 ? Infinity : full + 1);
    const answered = this.#answer(calls);
    await answered.catch(() => {});
    // With a crowd waiting, the next batch leaves first, so that the server works while this process does.
    const crowded = this.#calls.length >= CROWD;
    if (crowded) void this.#drain();
    else this.#draining = false;
    if (!crowded && this.#calls.length > 0) this.#schedule();
    if (crowded || this.#postponed > 0) {
      this.#postponed++;
      await nextTurn();
      this.#postponed--;
    }
    try {
      const results = await answered;
      for (const [index, call] of calls.entries()) call.resolve(results[index] as Result);
    } catch (error) {
      for (const call of calls) call.reject(error);
    }
  }

  async #answer(calls: Call<Item, Result>[]): Promise<readonly Result[]> {
    return this.#run(calls.map((call) => call.item));
  }
}
