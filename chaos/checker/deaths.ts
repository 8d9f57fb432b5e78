import type { Entry } from '../journal.js';

/** A worker that falls over by itself would otherwise excuse its own reruns. */
export function* unaskedDeaths(journal: readonly Entry[]): Generator<string> {
  const killed = new Set<number>();
  const terminated = new Set<number>();
  for (const entry of journal) {
    if (entry.type === 'killed' || entry.type === 'crashing') killed.add(entry.worker);
    if (entry.type === 'terminated') terminated.add(entry.worker);
    if (entry.type !== 'exited') continue;
    const { worker, status } = entry;
    const wasAsked = (status === 'SIGKILL' && killed.has(worker)) || (status === 0 && terminated.has(worker));
    if (!wasAsked) yield `worker ${worker} ended with ${status}`;
  }
}
