import { belongsTo } from '../ledger/records.js';
import { UNKNOWN } from '../parking/blocked-keys.js';
import { PARK_FROM_MS } from '../parking/wait.js';
import type { Job, Source } from './job.js';
import type { KeyQueue } from './key-queues.js';
import { parkAsDuplicate } from './stages/follow.js';
import { staysAsItIs, whyNotPark } from './stages/park.js';
import type { State } from './states.js';

const TICKS_IN_A_SECOND = 4;
/** A queue must be this old before its rate says anything. */
const TICKS_TO_JUDGE = 2;

/** A source has stalled when less than this share of its commands has lately changed state. */
const MOVING_SHARE = 0.1;

/** A command that polls changes state too, but never enters these. */
const ON_ITS_WAY: ReadonlySet<State> = new Set([
  'running',
  'suspended',
  'resuming',
  'committing',
  'settling',
  'replying',
]);

const BEHIND_KEY = { reason: 'key', ms: Infinity } as const;

/** In these the key waits for users' code. In any other it waits for Behest's own servers, and parking frees nobody. */
const HELD_BY_HANDLER: ReadonlySet<State> = new Set(['running', 'waiting', 'suspended', 'waitingForOwner']);

/** How many of a key's commands will have started within a second. */
function drainedSoon(queue: KeyQueue<Job>, tick: number): number {
  const first = queue.first?.item;
  const isSlow = first && (first.lingering || HELD_BY_HANDLER.has(first.state)) && tick - queue.since >= TICKS_TO_JUDGE;
  return isSlow ? 1 + 3 * queue.rate.recent(tick) : Infinity;
}

const isRecent = (job: Job, tick: number): boolean => tick - job.since < TICKS_TO_JUDGE;

/** While replies keep coming, its suspended commands are a plain backlog, and parking would only make them ask twice. */
function hasStalled({ jobs }: Source, tick: number): boolean {
  let moving = 0;
  for (const job of jobs) if (ON_ITS_WAY.has(job.state) && isRecent(job, tick)) moving++;
  return moving < jobs.size * MOVING_SHARE;
}

/** Its waits are short, but there have been many, or there may be. */
function waitsLong({ state, wait, waitedMs, handler, reservation }: Job): boolean {
  if (state !== 'waiting' || !wait) return false;
  const retries = wait.reason === 'retry' ? handler.retry.attempts - reservation.attempt : 0;
  return waitedMs + retries * wait.ms >= PARK_FROM_MS;
}

/** Whether it is a duplicate of a command that has started, and so needs no place in their key's order. */
function repeats({ state, returned, identified }: Job, first: Job | undefined): boolean {
  if (state !== 'queued' || returned || !first?.starts) return false;
  const { entry } = first.identified;
  return identified.entry.idDigest === entry.idDigest && belongsTo(entry, identified.entry);
}

/**
 * Parks the commands that have waited a second behind a parked one. If the source is `crowded`, so that it can take no
 * more while handler slots are free, it also parks all that would not start within a second.
 */
export function makeRoom(source: Source, tick: number, crowded: boolean): void {
  const behind: Job[] = [];
  const duplicates: Job[] = [];
  for (const queue of source.keyQueues.values()) {
    const soon = crowded ? drainedSoon(queue, tick) : Infinity;
    const isBlocked = queue.blockedFrom !== undefined && queue.blockedFrom !== UNKNOWN;
    if (soon === Infinity && !isBlocked) continue;
    // A duplicate that was parked would take the id, and with it the command would move to the duplicate's place.
    const staying = new Set<string | undefined>();
    for (let entry = queue.first, place = 0; entry; entry = entry.behind, place++) {
      const job = entry.item;
      const hasWaited = isBlocked && queue.blocks(job) && (crowded || tick - job.since >= TICKS_IN_A_SECOND);
      const mayGo = job.state === 'queued' && (job.returned || !staying.has(job.command.id));
      if (mayGo && (place >= soon || hasWaited)) behind.push(job);
      else if (place >= soon && repeats(job, queue.first?.item)) duplicates.push(job);
      else staying.add(job.command?.id);
    }
  }
  for (const job of duplicates) {
    if (job.state !== 'queued' || job.dropped || whyNotPark(job)) continue;
    job.leaveKey();
    parkAsDuplicate(job);
    job.move('putBack');
  }
  for (const job of behind) {
    if (job.state !== 'queued' || job.dropped || whyNotPark(job)) continue;
    job.wait = BEHIND_KEY;
    job.move(staysAsItIs(job, BEHIND_KEY) ? 'putBack' : 'due');
  }
  if (!crowded) return;
  const stalled = hasStalled(source, tick);
  for (const job of source.jobs) {
    const isInTheWay = job.state === 'suspended' ? stalled && !isRecent(job, tick) : waitsLong(job);
    if (!isInTheWay || whyNotPark(job)) continue;
    job.inTheWay = true;
    job.wake();
  }
}
