import { SESSION_TIMEOUT_MS } from './deployment.js';

const TICK_MS = 100;
/** A shorter gap cannot cost a session. */
const GAP_MS = 0.75 * SESSION_TIMEOUT_MS;

/**
 * Reports each long stretch in which this process did not run. On a busy machine that is a fault which nobody
 * injected, and the checker needs to know of it. Gives the function that ends the watch.
 */
export function watchStarvation(report: (since: number) => void): () => void {
  let last = Date.now();
  const timer = setInterval(() => {
    const since = last;
    last = Date.now();
    if (last - since >= GAP_MS) report(since);
  }, TICK_MS);
  return () => clearInterval(timer);
}
