import { isDeepStrictEqual } from 'node:util';
import { type IncomingRecord, Undeliverable } from '../../broker/port.js';
import { DELIVERY_HEADER, headerText } from '../../codec/headers/headers.js';
import { parseJson, stringifyJson } from '../../codec/json/json.js';
import { digest } from '../../ledger/keys.js';
import { attemptOf, NO_HISTORY } from '../../ledger/records.js';
import { keyDigest, nameOf, requestDigest } from '../../parking/entry.js';
import { isTimed } from '../../parking/lines.js';
import type { ParkedPartition } from '../../parking/parked-partition.js';
import { type ParkedCommand, parkedIdOf } from '../../parking/record.js';
import { PARK_FROM_MS, type Reason, TRIED, type Wait } from '../../parking/wait.js';
import { ttlEndOf } from '../../protocol/envelope.js';
import type { Job } from '../job.js';
import type { EventIn } from '../states.js';

type Result = EventIn<'parking'>;

/** These are not the command's one delivery that may run, so they have no reservation. */
const isBystander = (reason: Reason): boolean => reason === 'duplicate' || reason === 'reply';

/** Undefined if it can be parked. */
export function whyNotPark({ env, source, returned, unparkable, holdsPlace, key }: Job): string | undefined {
  if (unparkable) return unparkable;
  if (!source.parked) return env.parking.whyNot ?? 'its partition has none in the parking topic';
  if (!returned && env.parking.whyNot) return env.parking.whyNot;
  const takesKey = holdsPlace && key !== null && !returned?.entry.key;
  return takesKey && !source.allSeeParked ? 'a worker of the group cannot see parked commands' : undefined;
}

/** Tells apart the deliveries that need replies of their own. */
export function addressDigestOf({ replyAddress: to, record }: Job): string {
  const delivery = record && headerText(record.headers, DELIVERY_HEADER);
  return digest(JSON.stringify([to?.reply_to?.identification, to?.correlation_id, delivery]), 8);
}

/** When it must come back, whatever it waits for. */
function alarmOf(job: Job, { reason, by }: Wait, now: number): number | undefined {
  // It comes back once, to have itself woken by the command that it waits for.
  if (reason === 'duplicate' || reason === 'rival') return Math.floor(now);
  if (reason === 'unavailable' && by === TRIED)
    return Math.ceil((job.waitingSince ?? now) + job.env.settings.maxWaitMs);
  const ttlEnd =
    reason === 'reply' || reason === 'delayed' || job.reservation.attempt > 1 ? Infinity : ttlEndOf(job.command);
  return ttlEnd === Infinity ? undefined : ttlEnd;
}

/** Whether the record that it came back from says all that a new one would. */
export function staysAsItIs({ returned, reservation }: Job, { reason, by = '', endOf }: Wait): boolean {
  if (!returned || isTimed(reason)) return false;
  const { entry, command, alarm } = returned;
  if (entry.reason !== reason || entry.by !== by || command.endOf !== endOf) return false;
  if (isBystander(reason) || !reservation) return true;
  // A new record drops the alarm for a ttl that no longer counts.
  const hasSpentAlarm = alarm !== undefined && command.alarm !== undefined && reason !== 'rival';
  return !hasSpentAlarm && reservation.attempt === attemptOf(command.history ?? NO_HISTORY);
}

function parkedCommandOf(job: Job, wait: Wait, key: string | null): ParkedCommand {
  const { env, returned, identified, verdict } = job;
  const record = job.record as IncomingRecord;
  const { reason, by = '', endOf } = wait;
  const request = job.handler?.command.name ?? '';
  const now = env.parking.clock.now();
  // It tells a command's records apart, so it rises even while a test's clock stands still.
  const parkedAt = Math.max(Math.floor(now), (returned?.entry.parkedAt ?? 0) + 1);
  const since = reason === 'unavailable' && by !== TRIED ? (job.waitingSince ?? now) : now;
  const time = isTimed(reason) ? job.until : since;
  const place =
    key === null
      ? { key: '', offset: record.offset, tie: 0 }
      : { key: keyDigest(key), offset: job.offset, tie: job.tie };
  const common = {
    name: nameOf({ reason, request: requestDigest(request), by, time, ...place, parkedAt, bytes: job.bytes }),
    alarm: alarmOf(job, wait, now),
    id: identified?.entry.idDigest ?? '',
    request,
    offset: record.offset,
    timestamp: record.timestamp,
    key: record.key?.toString('base64') ?? null,
    to: addressDigestOf(job),
    generation: (returned?.command.generation ?? 0) + 1,
  };
  if (reason === 'reply') {
    const { outcome, attempts, idDigest } = verdict;
    return { ...common, verdict: { outcome, attempts, idDigest } };
  }
  const { tenant, fingerprint, guard, sender } = identified.entry;
  const principal = identified.principal && stringifyJson(identified.principal);
  const isPartial = principal !== undefined && !isDeepStrictEqual(parseJson(principal), identified.principal);
  const history = reason === 'duplicate' ? undefined : { ...job.reservation.history, alone: false };
  const { waitingSince, replies } = job;
  const { subscription } = identified;
  // Node 20 takes many times as long over a literal that starts with a spread and then adds fields.
  return Object.assign(common, {
    tenant,
    fingerprint,
    guard,
    sender,
    principal,
    principalIsPartial: isPartial || returned?.command.principalIsPartial,
    subscription,
    history,
    waitingSince,
    endOf,
    replies,
  });
}

/** Kafka will not take its record, so it goes on as in a worker that cannot park. */
async function waitInMemory(job: Job, { reason }: Wait, refusal: Undeliverable): Promise<Result> {
  job.unparkable = refusal.message;
  if (refusal.reason === 'forbidden') job.env.parking.refused(refusal.message);
  else job.env.settings.log.warn({ cause: refusal.message, reason }, 'a command could not be parked');
  if (reason === 'reply') return 'mustReply';
  if (reason === 'delayed') return 'mustRefuse';
  if (reason !== 'key' && reason !== 'duplicate') return 'mustWait';
  await job.reservation?.release();
  job.wait = undefined;
  return 'mustQueue';
}

/** Resolves when the parking topic has the command, its id says so, and the index has its entry. */
export async function park(job: Job): Promise<Result> {
  const { source, returned, reservation } = job;
  const wait = job.wait as Wait;
  const parked = source.parked as ParkedPartition;
  if (job.dropped) return 'drop';
  if (returned && staysAsItIs(job, wait)) {
    if (!isBystander(wait.reason)) await reservation?.release();
    returned.putBack = wait.endOf ? { alarm: job.env.parking.clock.now() + PARK_FROM_MS } : {};
    return 'parked';
  }
  const key = job.holdsPlace ? job.key : null;
  const command = parkedCommandOf(job, wait, key);
  const mark = async (): Promise<void> => {
    const id = parkedIdOf(parked.log.index.name, command);
    if (id && !(await reservation.park(id.parked)))
      throw new Error('the worker lost its session as it parked a command');
  };
  try {
    await parked.put(command, job.record as IncomingRecord, key, mark);
    return 'parked';
  } catch (error) {
    if (error instanceof Undeliverable && !parked.log.lost.aborted) return waitInMemory(job, wait, error);
    throw error;
  }
}
