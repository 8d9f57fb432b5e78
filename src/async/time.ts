import { setMaxListeners } from 'node:events';

/** The longest delay that a timer takes. A longer one fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** Resolves after `ms`, or as soon as `signal` aborts. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const timer = setTimeout(wake, ms);
    signal?.addEventListener('abort', wake);
  });
}

/** A timer can ring a little early. */
export const TIMER_SLACK_MS = 5;

/**
 * Resolves at the next multiple of `ms` in this process's life, or as soon as `signal` aborts. Waking up is most of what
 * an idle worker costs, and periodic checks that wait with this wake it together.
 */
export function nextPeriod(ms: number, signal?: AbortSignal): Promise<void> {
  return sleep(ms + TIMER_SLACK_MS - ((performance.now() + TIMER_SLACK_MS) % ms), signal);
}

/** Whether `work` settled, either way, within `ms`. */
export function endsWithin(ms: number, work: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms, false);
    const ended = (): void => {
      clearTimeout(timer);
      resolve(true);
    };
    work.then(ended, ended);
  });
}

/** The delay after `failures` failures: doubling from `firstMs` up to `maxMs`, less up to half at random. */
export function backoff(failures: number, firstMs: number, maxMs: number): number {
  return Math.min(maxMs, firstMs * 2 ** Math.min(failures - 1, 30)) * (1 - Math.random() / 2);
}

const MAX_RETRY_MS = 30_000;

/** The wait before users' code is tried again. Without `maxMs`, a first wait above the usual most is kept to. */
export function retryBackoff(failures: number, firstMs: number, maxMs = Math.max(firstMs, MAX_RETRY_MS)): number {
  return backoff(failures, firstMs, maxMs);
}

/** A controller whose signal any number of sleepers may listen to. */
export function sharedAbortController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}
