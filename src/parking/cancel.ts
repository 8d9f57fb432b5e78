import { backoff, sleep } from '../async/time.js';
import type { Cancellation, Cancellations, Marking } from '../ledger/cancellations.js';
import type { ParkedMark } from '../ledger/records.js';
import type { Clock } from '../ledger/sorted-sets.js';
import { entryNamed } from './entry.js';
import { isTimed } from './lines.js';
import type { Note, Notes } from './notes.js';

export interface CancelParts {
  readonly cancellations: Cancellations;
  readonly notes: Pick<Notes, 'get' | 'put'>;
  readonly clock: Pick<Clock, 'now'>;
  readonly retentionMs: number;
  wake(entry: ParkedMark, time: number): Promise<void>;
}

const KIND = 'cancelled';

/** A worker that has just admitted a command may yet give it back, or park it for a gate. One that runs it keeps it. */
const HELD_MS = 1000;
/** Longer than the session of a worker that was lost as it parked the command. */
const TO_PARK_MS = 120_000;
/** An id is marked as parked before its entry is in the index, and an alarm without an entry is removed. */
const INDEXING_MS = 5000;

async function markOnceFree(cancellations: Cancellations, cancellation: Cancellation): Promise<Marking> {
  const began = performance.now();
  for (let tries = 1; ; tries++) {
    const marking = await cancellations.mark(cancellation);
    if (marking.state !== 'held' || performance.now() - began > (marking.toPark ? TO_PARK_MS : HELD_MS)) return marking;
    await sleep(backoff(tries, 5, 200));
  }
}

/**
 * Cancels a command. The mark on its id keeps it from starting, and the note on the parking topic brings the mark back
 * if Redis loses it. `cancelled` is given only when both stand. It is safe to repeat.
 */
export async function cancel(parts: CancelParts, cancellation: Cancellation): Promise<Marking['state']> {
  const { cancellations, notes, clock, retentionMs } = parts;
  const first = await markOnceFree(cancellations, cancellation);
  if (first.state !== 'cancelled') return first.state;

  const name = `${cancellation.idDigest} ${cancellation.by}`;
  const entry = first.parked && entryNamed(first.parked.name, 0);
  const due = Math.max(clock.now(), entry && isTimed(entry.reason) ? entry.time : 0);
  // Its value is its expiry, which must never move back.
  const expiresAt = Math.ceil(Math.max(due + retentionMs, Number((await notes.get(KIND, name)) ?? 0)));
  await notes.put(KIND, name, expiresAt, expiresAt);

  // Redis may have been lost, and the command started, before the note was there to restore the mark.
  const second = await markOnceFree(cancellations, { ...cancellation, placeholderMs: retentionMs });
  if (second.state !== 'cancelled') {
    await notes.put(KIND, name, null, expiresAt);
    return second.state;
  }
  if (second.parked) {
    const now = Math.floor(clock.now());
    await parts.wake(second.parked, now);
    if (now - entryNamed(second.parked.name, 0).parkedAt < INDEXING_MS)
      await parts.wake(second.parked, now + INDEXING_MS);
  }
  return 'cancelled';
}

/** Has the marks put back whenever the notes are read anew, as after a loss of Redis. */
export function restoreCancellations(notes: Pick<Notes, 'onApply'>, parts: CancelParts): void {
  const restore = async ({ name, value }: Note): Promise<void> => {
    if (value === null) return;
    const [idDigest = '', by = ''] = name.split(' ');
    const now = Math.floor(parts.clock.now());
    const marking = await parts.cancellations.mark({ idDigest, by, placeholderMs: Math.max(1, Number(value) - now) });
    // Whoever wrote the note may have been lost before it could wake the command.
    if (marking.state === 'cancelled' && marking.parked) await parts.wake(marking.parked, now);
  };
  notes.onApply(KIND, async (applied) => void (await Promise.all(applied.map(restore))));
}
