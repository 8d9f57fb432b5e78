import type { Entry } from '../journal.js';
import type { Run } from './cases.js';
import { groupBy } from './group.js';

/** An outcome must be stored this soon after its handler ends, while Redis is there and the worker lives. */
const STORE_MS = 3000;
/** A worker that is starved of CPU, or a harness that is, writes down a loss this much later at most. */
const NOTICE_MS = 3000;
/** The time that a resumed worker needs to finish the step that it was stopped in. */
const WAKE_MS = 500;

interface Span {
  readonly from: number;
  to: number;
}

/** A worker died, was paused, or said that it had lost its session. A clean stop is none of these. */
interface Loss extends Span {
  readonly worker: number;
  readonly paused: boolean;
}

/** The evidence that can excuse a second run of a handler: which worker was lost, and when. */
export class Losses {
  readonly #byWorker: ReadonlyMap<number, readonly Loss[]>;
  readonly #outages: Span[] = [];

  constructor(journal: readonly Entry[]) {
    const losses: Loss[] = [];
    for (const entry of journal) {
      const { type, time } = entry;
      if (type === 'session-lost' || (type === 'exited' && entry.status !== 0)) {
        losses.push({ worker: entry.worker, from: time, to: time, paused: false });
      }
      if (type === 'paused') losses.push({ worker: entry.worker, from: time, to: Infinity, paused: true });
      if (type === 'redis-away') this.#outages.push({ from: time, to: Infinity });
      const closed =
        (type === 'redis-back' && this.#outages.at(-1)) ||
        (type === 'resumed' && losses.findLast(({ worker, paused }) => paused && worker === entry.worker));
      if (closed) closed.to = time;
    }
    this.#byWorker = groupBy(losses, ({ worker }) => worker);
  }

  /** Whether the run's own worker was lost before the run's outcome had to be stored, and before `next` began. */
  voided(run: Run, next: Run): boolean {
    const latest = Math.min(this.#storedBy(run), next.start.time + NOTICE_MS);
    return this.#of(run).some(({ from, to }) => to >= run.start.time && from <= latest);
  }

  /**
   * Whether the run began as its worker woke from a pause that had begun by `time`. A signal can stop a worker between
   * its last look at its session and the first lines of its handlers.
   */
  frozenAtStart(run: Run, time: number): boolean {
    const { time: started } = run.start;
    return this.#of(run).some(
      ({ paused, from, to }) => paused && from <= time && to <= started && started <= to + WAKE_MS,
    );
  }

  #of({ worker }: Run): readonly Loss[] {
    return this.#byWorker.get(worker) ?? [];
  }

  #storedBy(run: Run): number {
    let deadline = ((run.end ?? run.aborted)?.time ?? Infinity) + STORE_MS;
    for (const { from, to } of this.#outages) {
      if (from <= deadline) deadline = Math.max(deadline, to + STORE_MS);
    }
    return deadline;
  }
}
