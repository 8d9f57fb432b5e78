import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type * as Behest from 'behest';
import type { Dependency } from '../dependency.js';
import type { Journal } from '../journal.js';
import type { Order } from '../order.js';

/** Runs `work`, which is given the run's nonce, and then behaves as the order says. */
export type Obey = (order: Order, ctx: Behest.Context, work: (run: string) => unknown) => Promise<unknown>;

const limits = (attempts: number, timeoutMs: number, backoffMs = 20): Pick<Behest.Handler, 'retry' | 'timeoutMs'> => ({
  retry: { attempts, backoffMs, maxBackoffMs: 30_000 },
  timeoutMs,
});

/** By request name. */
export const LIMITS = {
  // The time limit is longer than any pause, so that a 504 here is never earned.
  work: limits(3, 120_000),
  hang: limits(3, 300),
  // Every crash costs a session timeout, and there are two before the first that counts.
  crash: limits(2, 120_000),
  // Jitter may halve a backoff, and a wait is parked from a second on.
  patient: limits(3, 120_000, 2200),
  // An outage holds up all commands of its request, so those that can meet one have their own.
  call: limits(3, 120_000),
};

const PUT_OFF_MS = 1200;

/** Gives the function that does as each command says, and writes every run into the journal. */
export function obedience(behest: typeof Behest, journal: Journal, dependency: Dependency, worker: number): Obey {
  return async ({ key, sequence, behaviour, workMs }, { command, attempt, signal }, work) => {
    const { pid } = process;
    const run = randomBytes(8).toString('hex');
    const delivery = command.correlation_id;
    journal.write({ type: 'start', run, worker, pid, id: command.id, delivery, key, sequence, attempt });
    const noteAbort = (): void => journal.write({ type: 'aborted', run });
    signal.addEventListener('abort', noteAbort);

    const throwsOnce = behaviour === 'throw-once' || behaviour === 'retry-slowly' || behaviour === 'put-off';
    const threw = behaviour === 'throw' || (throwsOnce && attempt === 1) || (behaviour === 'call' && dependency.isDown);
    try {
      if (workMs > 0) await sleep(workMs);
      const result = await work(run);
      if (behaviour === 'hang' && !signal.aborted) await once(signal, 'abort');
      if (behaviour === 'hang-deaf') await new Promise(() => {});
      if (behaviour === 'crash') {
        journal.write({ type: 'crashing', worker });
        process.kill(pid, 'SIGKILL');
      }
      if (threw && behaviour === 'put-off') throw behest.retryLater(PUT_OFF_MS);
      if (threw && behaviour === 'call') throw behest.unavailable('the dependency is down');
      if (threw) throw new Error('thrown as the command asked');
      if (behaviour === 'reject') throw behest.reject('as_asked', run);
      return result;
    } finally {
      signal.removeEventListener('abort', noteAbort);
      journal.write({ type: 'end', run, threw });
    }
  };
}
