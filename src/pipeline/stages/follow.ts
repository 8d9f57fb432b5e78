import { DispatchTimeout } from '../../definition/dispatch.js';
import { attemptOf, NO_HISTORY, type ParkedMark } from '../../ledger/records.js';
import type { ParkedPartition } from '../../parking/parked-partition.js';
import type { ReturnedCommand } from '../../parking/returned.js';
import { PARK_FROM_MS } from '../../parking/wait.js';
import { ttlEndOf } from '../../protocol/envelope.js';
import { quote } from '../../protocol/text.js';
import type { Job } from '../job.js';
import type { EventIn } from '../states.js';
import { isDelayed } from './authenticate.js';
import { addressDigestOf, whyNotPark } from './park.js';

type Result = EventIn<'following'>;

/** In case the worker that ends a command is lost before it has woken the waiters. */
const FORGOTTEN_MS = 600_000;
const NOT_LISTED_MS = 30_000;
/** After a loss of Redis, the partition of the command that it waits for may take this long to mark its ids. */
const REBUILD_MS = 120_000;

/** The command may stay parked for days, and a caller in this process must not be held for as long. */
function waitInMemory(job: Job): Result {
  const { id, request } = job.command;
  const now = performance.now();
  if (job.record || job.origin) return 'busy';
  job.until ||= now + job.env.settings.httpTimeoutMs + PARK_FROM_MS;
  if (now < job.until) return 'busy';
  throw new DispatchTimeout(id, `${quote(request)} (id ${quote(id)}) is parked`);
}

export function parkAsDuplicate(job: Job): 'park' {
  job.wait = { reason: 'duplicate', ms: Infinity, endOf: job.identified.entry.idDigest };
  return 'park';
}

/** Another delivery of a parked command. It is needed only if it asks for a reply that no other does. */
async function followAsDuplicate(job: Job, original: ParkedMark): Promise<Result> {
  const { parked } = job.source;
  if (await job.env.parking.unmarkIfLost(job.identified.entry.idDigest)) return 'ended';
  const to = addressDigestOf(job);
  const isSameRecord = original.index === parked?.log.index.name && original.offset === job.record?.offset;
  const isKnown = original.to === to || (!job.returned && original.waiters?.some((waiter) => waiter.to === to));
  if (parked && (isSameRecord || isKnown || !job.replyAddress?.reply_to)) {
    // A worker that this one replaced may have parked it, and then the key would not be blocked here.
    await parked.confirm();
    job.env.observer.counts.duplicates++;
    return 'covered';
  }
  job.leaveKey();
  return whyNotPark(job) ? waitInMemory(job) : parkAsDuplicate(job);
}

/** A duplicate or a rival that has come back, perhaps before the command that it waits for has ended. */
async function followOnReturn(job: Job, returned: ReturnedCommand, parked: ParkedPartition): Promise<Result> {
  const { ledger, parking, settings } = job.env;
  const { entry, command } = returned;
  const isRival = entry.reason === 'rival';
  const ttlEnd = isRival && attemptOf(command.history ?? NO_HISTORY) === 1 ? ttlEndOf(job.command) : Infinity;
  // Its admission then gives it 408 or 410.
  if (parking.clock.now() >= ttlEnd || (isRival && (await ledger.parked.isCancelled(command.id)))) return 'ended';
  const to = isRival ? command.id : command.to;
  const waiter = { index: parked.log.index.name, name: entry.name, offset: command.offset, to };
  await parking.unmarkIfLost(command.endOf ?? '');
  const answer = await ledger.parked.awaitEnd(command.endOf ?? '', waiter);
  const mayBeUnmarked = entry.reason === 'duplicate' && performance.now() - parked.openedAt < REBUILD_MS;
  if (answer === 'covered' && entry.reason === 'duplicate') return 'covered';
  // The first delivery is about to be read again, and only that one has the command's place in its key's order.
  const awaitsFirst = mayBeUnmarked && command.key !== null;
  if (answer === 'over' || (answer === 'left' && !awaitsFirst) || (answer === 'unknown' && !mayBeUnmarked)) {
    // It may turn out to be the only delivery left.
    if (entry.reason === 'duplicate') isDelayed(job);
    return 'ended';
  }
  const ms = answer === 'woken' ? FORGOTTEN_MS : answer === 'full' ? NOT_LISTED_MS : PARK_FROM_MS;
  // It must find the outcome before that expires.
  const alarm = parking.clock.now() + Math.min(ms, Math.max(PARK_FROM_MS, settings.retentionMs / 2));
  returned.putBack = { alarm: Math.min(alarm, ttlEnd) };
  return 'covered';
}

/** For a delivery that depends on a parked command. */
export function follow(job: Job): Promise<Result> {
  const { original, returned, source } = job;
  job.original = undefined;
  return original
    ? followAsDuplicate(job, original)
    : followOnReturn(job, returned as ReturnedCommand, source.parked as ParkedPartition);
}
