import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import type * as Behest from 'behest';
import type { Journal } from '../journal.js';
import type { Order } from '../order.js';

const input: StandardSchemaV1<Order> = {
  '~standard': { version: 1, vendor: 'chaos', validate: (value) => ({ value: value as Order }) },
};

/** The service under test. Its handlers do as each command says, and write every run into the journal. */
export function chaosService(behest: typeof Behest, journal: Journal, worker: number): Behest.Service {
  async function run(order: Order, { command, attempt, signal }: Behest.Context): Promise<object> {
    const { pid } = process;
    const { key, sequence, behaviour, workMs } = order;
    const run = randomBytes(8).toString('hex');
    const delivery = command.correlation_id;
    journal.write({ type: 'start', run, worker, pid, id: command.id, delivery, key, sequence, attempt });
    const noteAbort = (): void => journal.write({ type: 'aborted', run });
    signal.addEventListener('abort', noteAbort);

    if (workMs > 0) await sleep(workMs);
    if (behaviour === 'hang' && !signal.aborted) await once(signal, 'abort');
    if (behaviour === 'hang-deaf') await new Promise(() => {});
    if (behaviour === 'crash') {
      journal.write({ type: 'crashing', worker });
      process.kill(pid, 'SIGKILL');
    }

    signal.removeEventListener('abort', noteAbort);
    const threw = behaviour === 'throw' || (behaviour === 'throw-once' && attempt === 1);
    journal.write({ type: 'end', run, threw });
    if (threw) throw new Error('thrown as the command asked');
    if (behaviour === 'reject') throw behest.reject('as_asked', run);
    return { run, pid, attempt };
  }

  const unique = ({ value, key }: Order): Behest.Claim[] =>
    value === undefined ? [] : [{ field: 'name', value, owner: key, ignoreCase: true }];

  const handler = (request: string, attempts: number, timeoutMs: number): Behest.Handler =>
    behest.handle(behest.defineCommand(request, { input }), {
      unique,
      run,
      retry: { attempts, backoffMs: 20 },
      timeoutMs,
    });

  return behest.defineService({
    identity: { domain: 'chaos', context: 'load' },
    handlers: [
      // The time limit is longer than any pause, so that a 504 here is never earned.
      handler('work', 3, 120_000),
      handler('hang', 3, 300),
      // Every crash costs a session timeout, and there are two before the first that counts.
      handler('crash', 2, 120_000),
    ],
  });
}
