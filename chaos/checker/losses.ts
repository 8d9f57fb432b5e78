import type { Entry } from '../journal.js';
import type { Run } from './cases.js';
import { groupBy } from './group.js';

/** An outcome must be stored this soon after its handler ends, while Redis is there and the worker lives. */
const STORE_MS = 3000;
/** A worker may learn of its lost session this long after its successor has begun. */
const NOTICE_MS = 3000;
/** The time that a worker needs, on waking, to finish the step that it was stopped in. */
const WAKE_MS = 250;

interface Span {
  readonly from: number;
  readonly to: number;
}

/** A worker died, stood still, or said that it had lost its session. A clean stop is none of these. */
interface Loss extends Span {
  readonly worker: number;
  readonly stoodStill: boolean;
}

function lossesIn(journal: readonly Entry[]): Loss[] {
  return journal.flatMap((entry, line): Loss[] => {
    const { type, time } = entry;
    if (type === 'session-lost' || (type === 'exited' && entry.status !== 0)) {
      return [{ worker: entry.worker, from: time, to: time, stoodStill: false }];
    }
    if (type === 'starved') return [{ worker: entry.worker, from: entry.since, to: time, stoodStill: true }];
    if (type !== 'paused') return [];
    const to = timeOfNext(journal, line, (later) => later.type === 'resumed' && later.worker === entry.worker);
    return [{ worker: entry.worker, from: time, to, stoodStill: true }];
  });
}

/** The times in which workers could not reach Redis, the earliest first. */
function outagesIn(journal: readonly Entry[]): Span[] {
  const outages = journal.flatMap((entry, line): Span[] => {
    if (entry.type === 'proxy-starved') return [{ from: entry.since, to: entry.time }];
    if (entry.type !== 'redis-away') return [];
    return [{ from: entry.time, to: timeOfNext(journal, line, ({ type }) => type === 'redis-back') }];
  });
  return outages.sort((a, b) => a.from - b.from);
}

function timeOfNext(journal: readonly Entry[], line: number, matches: (entry: Entry) => boolean): number {
  return journal.find((entry, index) => index > line && matches(entry))?.time ?? Infinity;
}

/** The evidence that can excuse a second run of a handler: which worker was lost, and when. */
export class Losses {
  readonly #byWorker: ReadonlyMap<number, readonly Loss[]>;
  readonly #outages: readonly Span[];

  constructor(journal: readonly Entry[]) {
    this.#byWorker = groupBy(lossesIn(journal), ({ worker }) => worker);
    this.#outages = outagesIn(journal);
  }

  /** Whether the run's own worker was lost before the run's outcome had to be stored, and before `next` began. */
  voided(run: Run, next: Run): boolean {
    const stored = this.#deadline((run.end ?? run.aborted)?.time ?? Infinity, STORE_MS);
    const latest = Math.min(stored, this.#deadline(next.start.time, NOTICE_MS));
    return this.#of(run).some(({ from, to }) => to >= run.start.time && from <= latest);
  }

  /**
   * Whether the run began as its worker woke from a standstill that had begun by `time`. A signal can stop a worker
   * between its last look at its session and the first lines of its handlers.
   */
  frozenAtStart(run: Run, time: number): boolean {
    const { time: started } = run.start;
    return this.#of(run).some(
      ({ stoodStill, from, to }) => stoodStill && from <= Math.min(time, started) && started <= to + WAKE_MS,
    );
  }

  #of({ worker }: Run): readonly Loss[] {
    return this.#byWorker.get(worker) ?? [];
  }

  /** An outage that begins before the deadline starts the time anew. */
  #deadline(start: number, ms: number): number {
    let deadline = start + ms;
    for (const { from, to } of this.#outages) {
      if (from <= deadline) deadline = Math.max(deadline, to + ms);
    }
    return deadline;
  }
}
