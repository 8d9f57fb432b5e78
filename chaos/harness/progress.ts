import type { Journal } from '../journal.js';
import { parkedCounter } from './parked-count.js';
import { PATIENCE_MS, type Patience } from './patience.js';
import type { Topics } from './topics.js';

const FRESH_MS = 150;
/** Longer than the longest time between two probes of a dependency. */
const PARKED_PATIENCE_MS = 45_000;

/** The workers went on living, but not with their work. */
export class Stalled extends Error {}

/** Follows the workers from outside, by the journal, the committed offsets and what is parked. */
export class Progress {
  readonly #journal: Journal;
  readonly #topics: Topics;
  readonly #redisUrl: string;
  readonly #patience: Patience;
  readonly #running = new Map<string, { worker: number; time: number }>();

  constructor(journal: Journal, topics: Topics, redisUrl: string, patience: Patience) {
    this.#redisUrl = redisUrl;
    this.#journal = journal;
    this.#topics = topics;
    this.#patience = patience;
  }

  /** The workers in which a handler has just started and has not ended. */
  busyWorkers(): Set<number> {
    this.#follow();
    const fresh = [...this.#running.values()].filter(({ time }) => Date.now() - time < FRESH_MS);
    return new Set(fresh.map(({ worker }) => worker));
  }

  /** Waits until at most `allowed` of the records sent so far are uncommitted, for as long as work goes on. */
  async catchUp(allowed: number): Promise<void> {
    const ends = await this.#topics.ends();
    let [lag, movedAt] = [await this.#topics.lag(ends), Date.now()];
    while (lag > allowed) {
      if (Date.now() - movedAt > PATIENCE_MS) {
        throw new Stalled(`The workers committed nothing for ${PATIENCE_MS / 1000} s, with ${lag} records to go.`);
      }
      await this.#patience.sleep(200);
      const left = await this.#topics.lag(ends);
      if (left < lag) [lag, movedAt] = [left, Date.now()];
    }
  }

  /** Waits until all is committed, nothing is parked, and no handler has run for a moment: a build may commit too early. */
  async finish(): Promise<void> {
    await this.catchUp(0);
    await this.#awaitParked();
    await this.#patience.within(PATIENCE_MS, () => this.#follow() === 0, 1000);
  }

  /** It gives up once no fewer are parked, and the checker then counts those that are left. */
  async #awaitParked(): Promise<void> {
    const count = await parkedCounter(this.#redisUrl);
    for (let least = await count(); least > 0; ) {
      const before = least;
      const hasFallen = async (): Promise<boolean> => {
        least = await count();
        return least < before;
      };
      if (!(await this.#patience.within(PARKED_PATIENCE_MS, hasFallen, 200))) return;
    }
  }

  /** Gives the number of new entries. */
  #follow(): number {
    let count = 0;
    for (const entry of this.#journal.read()) {
      if (entry.type === 'start') this.#running.set(entry.run, entry);
      if (entry.type === 'end') this.#running.delete(entry.run);
      count++;
    }
    return count;
  }
}
