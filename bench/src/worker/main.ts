import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Bank, type Order, Tasks } from '../bank/tasks.js';
import { gateway } from './gateway.js';
import { type Handler, handlerFor } from './handler.js';
import { atFirstCall, takeSample } from './probe.js';
import { EARLIER, type Question, type WorkerSpec } from './spec.js';

interface ContenderModule {
  start(spec: WorkerSpec, handler: Handler): Promise<Bank | undefined>;
  stop?(): Promise<void>;
}

let tasks: Tasks | undefined;

/** A task that fails ends the process, and the measuring process shows its log. */
async function perform({ task, input }: Order): Promise<void> {
  if (!tasks) throw new Error(`this contender has no event store, so it cannot ${task}`);
  process.send?.(await tasks[task](input as never));
}

async function answer(question: Question | 'profile' | 'calls'): Promise<void> {
  if (question === 'calls') return void process.send?.(gateway.calls);
  if (question === 'gateway-down' || question === 'gateway-up') gateway.isUp = question === 'gateway-up';
  if (question === 'stop') await contender.stop?.();
  if (question === 'profile') return void process.send?.(await (await import('./profile.js')).endProfile());
  if (question === 'sample-after-gc') {
    // Buffers are given back only after the collection that found them dead.
    globalThis.gc?.();
    await nextTurn();
    globalThis.gc?.();
  }
  process.send?.(takeSample());
}

process.on('disconnect', () => process.exit(1));
// The measuring process may have gone while this module loaded, with nobody listening yet.
if (!process.connected) process.exit(1);
process.on('message', (message: Question | Order) =>
  typeof message === 'string' ? answer(message) : perform(message),
);

const spec = JSON.parse(process.argv[2] ?? '') as WorkerSpec;
if (spec.profiled) atFirstCall((await import('./profile.js')).startProfile);
// Loaded by name, so that no contender's memory holds another's code.
const contender = (await import(
  `../contenders/${EARLIER[spec.contender]?.module ?? spec.contender}.js`
)) as ContenderModule;
const bank = await contender.start(spec, handlerFor(spec.work));
tasks = bank && new Tasks(bank);
process.send?.('started');
