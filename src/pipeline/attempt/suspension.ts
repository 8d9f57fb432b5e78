import { type Deferred, deferred } from '../../async/deferred.js';
import type { Job } from '../job.js';

/**
 * Gives an attempt's slot up while it waits for another command, which may need a slot to finish. An attempt can have
 * several such waits at once. It takes a slot again whenever one ends, since its code may then go on.
 */
export class Suspension {
  readonly #attempt: { readonly job: Job; readonly ended: boolean };
  readonly #waits = new Set<Promise<unknown>>();
  #oneEnded: Deferred<void> | undefined;
  /** Set while the slot is given up, and resolves when the job has one again. */
  #resumed: Promise<void> | undefined;

  constructor(attempt: { readonly job: Job; readonly ended: boolean }) {
    this.#attempt = attempt;
  }

  /** Settles as `waiting` does, once the job has a slot. `waiting` must settle soon after the attempt ends. */
  async during<Result>(waiting: Promise<Result>): Promise<Result> {
    this.#waits.add(waiting);
    this.#suspend();
    try {
      return await waiting;
    } finally {
      this.#waits.delete(waiting);
      this.#oneEnded?.resolve();
      await this.#resumed;
    }
  }

  /** For an attempt that has ended: resolves when its job is `running` again, and can be moved on. */
  async over(): Promise<void> {
    const resumed = this.#resumed;
    await Promise.allSettled(this.#waits);
    await resumed;
  }

  #suspend(): void {
    if (this.#resumed || this.#waits.size === 0 || this.#attempt.ended) return;
    this.#oneEnded = deferred();
    this.#resumed = this.#withoutSlot(this.#oneEnded.promise).finally(() => {
      this.#resumed = undefined;
      // The code that waited runs first, with the slot.
      if (this.#waits.size > 0) setImmediate(() => this.#suspend());
    });
    // Each wait hears of a failure when it ends.
    this.#resumed.catch(() => {});
  }

  async #withoutSlot(oneEnded: Promise<void>): Promise<void> {
    const { job } = this.#attempt;
    const { reservation } = job;
    const { alone } = reservation.history;
    // It always yields here, since the stage that started the attempt may not have returned yet.
    await (alone && reservation.note({ alone: false }));
    // An attempt that has ended keeps its slot until its code has.
    if (this.#attempt.ended) return;
    job.move('suspend');
    await oneEnded;
    if (!this.#attempt.ended) job.inTheWay = false;
    await new Promise<void>((resolve) => {
      job.resume = resolve;
      job.move('waited');
    });
    if (alone) await reservation.note({ alone });
  }
}
