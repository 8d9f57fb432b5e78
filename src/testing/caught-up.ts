import { endsWithin, sleep } from '../async/time.js';
import { quote } from '../protocol/text.js';
import { fail } from './assertions.js';
import type { Sandbox } from './sandbox.js';

const POLL_MS = 2;
/** A worker that is stopping, or has no room, does not answer. */
const LOOK_MS = 1000;

interface PendingWork {
  readonly unfinished: readonly string[];
  /** Changes whenever work is added. */
  readonly progress: string;
}

async function pendingWork({ service, worker, broker, eventStore, now, clockStands }: Sandbox): Promise<PendingWork> {
  const checkpoints = (await eventStore?.subscriptions.checkpoints({})) ?? [];
  const unfinished: string[] = [];
  for (const { name, tenant, position, head, paused, error } of checkpoints) {
    if (paused || !service.sourced?.subscriptions.has(name)) continue;
    const which = `the subscription ${name}${tenant === '' ? '' : ` of the tenant ${quote(tenant)}`}`;
    if (error !== undefined) fail(`${which} has stopped: ${error}`);
    if (position < head) unfinished.push(`${which} is at position ${position} of ${head}`);
  }
  for (const { name, work } of service.sourced?.subscriptions.values() ?? []) {
    if (work.kind !== 'process manager' || !work.spec.timedOut) continue;
    const [next] = (await eventStore?.subscriptions.nextTimers(name, [])) ?? [];
    if (next && next.due <= now()) unfinished.push(`a timer of the process manager ${name} is due`);
  }
  const { parking, schedules, intake } = worker.waits;
  for (const { schedule, isDue, failure } of schedules.runners) {
    if (failure !== undefined) fail(`the schedule ${schedule.name} could not send its command: ${failure}`);
    if (isDue) unfinished.push(`the schedule ${schedule.name} is due`);
  }
  const asking = parking.hasDue();
  if (!(await endsWithin(LOOK_MS, asking)) || (await asking)) unfinished.push('a parked command is due');
  const inOutbox = (await eventStore?.outbox(1))?.length ?? 0;
  const running = worker.status().held - (clockStands ? intake.awaitingClock : 0);
  if (inOutbox + broker.unread + running > 0) unfinished.push('a follow-up command has not finished');
  return { unfinished, progress: [broker.published, ...checkpoints.map(({ head }) => head)].join() };
}

/**
 * Subscriptions and follow-ups make work for each other, and one look reads them at different moments. So it takes
 * two looks in a row that find nothing to do, with nothing added between them.
 */
export async function caughtUp(sandbox: Sandbox, timeoutMs: number): Promise<void> {
  const deadline = performance.now() + timeoutMs;
  for (let quietAt: string | undefined; ; ) {
    const { unfinished, progress } = await pendingWork(sandbox);
    if (unfinished.length === 0) {
      if (progress === quietAt) return sandbox.followUps.check();
      quietAt = progress;
    } else {
      if (performance.now() > deadline) fail(`not caught up after ${timeoutMs} ms: ${unfinished.join('; ')}`);
      quietAt = undefined;
      await sleep(POLL_MS);
    }
  }
}
