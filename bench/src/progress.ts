import { setTimeout as sleep } from 'node:timers/promises';

const POLL_MS = 250;
const STALL_MS = 60_000;

/** Polls, rarely enough to cost a running worker nothing, until `count` reaches `goal`. Throws if it stands still. */
export async function waitForCount(what: string, goal: number, count: () => number | Promise<number>): Promise<void> {
  let reached = await count();
  let movedAt = performance.now();
  while (reached < goal) {
    if (performance.now() - movedAt > STALL_MS) {
      throw new Error(`only ${reached} of ${goal} ${what}, and no more for ${STALL_MS / 1000} s`);
    }
    await sleep(POLL_MS);
    const latest = await count();
    if (latest !== reached) movedAt = performance.now();
    reached = latest;
  }
}
