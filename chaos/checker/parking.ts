import { type Case, describeRun } from './cases.js';
import type { ParkingRecord } from './history.js';

export function* ranEarly(cases: readonly Case[]): Generator<string> {
  for (const { records, runs } of cases) {
    const runAt = records[0]?.runAt ?? 0;
    const early = runs.find(({ start }) => start.time < runAt);
    if (early) yield `${describeRun(early)} began ${runAt - early.start.time} ms before its time`;
  }
}

/** Each cancellation that has been answered, with the command that it names. */
function* cancellationsIn(cases: readonly Case[]): Generator<{ cancellation: Case; target: Case }> {
  const cancellations = cases.filter(({ order, replies }) => order.cancels !== undefined && replies.length > 0);
  const named = new Set(cancellations.map(({ order }) => order.cancels));
  const targets = new Map(cases.filter(({ id }) => named.has(id)).map((target) => [target.id, target]));
  for (const cancellation of cancellations) {
    const target = targets.get(cancellation.order.cancels ?? '');
    if (target) yield { cancellation, target };
  }
}

const tookEffect = ({ replies }: Case): boolean => replies.some(({ cancelled }) => cancelled);

/** The ids whose senders were told that the handler never started and never will. */
export function cancelledIds(cases: readonly Case[]): Set<string> {
  return new Set(cases.filter(tookEffect).flatMap(({ order }) => order.cancels ?? []));
}

export function* ranThoughCancelled(cases: readonly Case[]): Generator<string> {
  for (const { cancellation, target } of cancellationsIn(cases)) {
    const [run] = target.runs;
    if (run && tookEffect(cancellation)) yield `${describeRun(run)} ran, though ${cancellation.id} had cancelled it`;
  }
}

/** A command whose time has not come cannot have started, so nothing excuses `cancelled: false`. */
export function* cancellationsRefusedInVain(cases: readonly Case[]): Generator<string> {
  for (const { cancellation, target } of cancellationsIn(cases)) {
    const wasInTime = (cancellation.replies[0]?.decidedAt ?? Infinity) < (target.records[0]?.runAt ?? 0);
    if (wasInTime && !tookEffect(cancellation)) yield `${cancellation.id} did not cancel ${target.id} before its time`;
  }
}

/** Every wait of a run ends, so each parked command needs a tombstone, unless it came after its successor's fence. */
export function* neverCameBack(records: readonly ParkingRecord[]): Generator<string> {
  const fences = new Map<number, number>();
  const parked = new Map<string, ParkingRecord>();
  for (const record of records) {
    const { kind, partition, epoch, key } = record;
    const fence = fences.get(partition) ?? -1;
    if (kind === 'fence') fences.set(partition, Math.max(fence, epoch));
    else if (kind === 'end') parked.delete(key);
    else if (epoch >= fence) parked.set(key, record);
  }
  for (const { id, reason, partition, offset } of parked.values())
    yield `${id} is still parked (${reason}) at partition ${partition}, offset ${offset} of the parking topic`;
}
