import { setTimeout as sleep } from 'node:timers/promises';

/** Resolves to true as soon as the condition holds, or to false when the time is up. */
export async function poll(condition: () => boolean | Promise<boolean>, timeoutMs: number): Promise<boolean> {
  const deadline = performance.now() + timeoutMs;
  while (!(await condition())) {
    if (performance.now() > deadline) return false;
    await sleep(50);
  }
  return true;
}
