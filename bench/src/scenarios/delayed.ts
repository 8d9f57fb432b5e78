import { setTimeout as sleep } from 'node:timers/promises';
import type { Options } from '../options.js';
import { waitForCount } from '../progress.js';
import { figure, measured, type Report, spread, target } from '../report/markdown.js';
import { median, ratios } from '../report/statistics.js';
import type { Rig } from '../rig.js';
import { interleave } from '../rounds.js';
import type { Charges } from '../shop/charges.js';
import { COST_COLUMNS, type Cost, costCells, watchCost } from '../shop/cost.js';
import { type ChargeQueue, checkedCalls, type QueueContender, queuesIn, withQueue } from '../shop/queues.js';
import type { WorkerProcess } from '../worker/launch.js';
import { CONTENDERS, DAY_MS } from '../worker/spec.js';

const WARM_UP_SHARE = 0.3;
const PHASES = { parking: 'Parking', running: 'Running' } as const;

interface Timed {
  readonly ms: number;
  readonly cost: Cost;
}

type Phase = keyof typeof PHASES;
type Run = Record<Phase, Timed>;

/** It ends at `dueAt` at the latest. */
async function park(rig: Rig, queue: ChargeQueue, charges: Charges, dueAt: number): Promise<Timed> {
  const costOf = await watchCost(rig, queue.workers[0] as WorkerProcess);
  const startedAt = Date.now();
  await queue.send(charges);
  await waitForCount('charges were parked', charges.count, () => (Date.now() < dueAt ? queue.waiting() : Infinity));
  return { ms: Date.now() - startedAt, cost: await costOf(charges.count) };
}

/** Undefined if they fell due before all were parked. */
function parkAndRun(rig: Rig, contender: QueueContender, count: number, delayMs: number): Promise<Run | undefined> {
  return withQueue(rig, { contender, work: 'noop', workers: 1, count }, async (queue) => {
    const dueAt = Date.now() + delayMs;
    const charges = { count, dueAt: () => dueAt };
    const parking = await park(rig, queue, charges, dueAt);
    if (Date.now() >= dueAt) return undefined;
    await sleep(dueAt - Date.now());
    const costOf = await watchCost(rig, queue.workers[0] as WorkerProcess);
    await waitForCount('charges have a result', count, queue.finished);
    const cost = await costOf(count);
    await checkedCalls(queue, charges);
    return { parking, running: { ms: (await queue.lastResultAt()) - dueAt, cost } };
  });
}

/** Warms the servers and the sender up, and gives an estimate of the time that parking `size` takes. */
async function warmUp(rig: Rig, contender: QueueContender, size: number): Promise<number> {
  const [count, dueAt] = [Math.round(size * WARM_UP_SHARE), Date.now() + DAY_MS];
  const { ms } = await withQueue({ ...rig, profiled: false }, { contender, work: 'noop', workers: 1, count }, (queue) =>
    park(rig, queue, { count, dueAt: () => dueAt }, dueAt),
  );
  return ms / WARM_UP_SHARE;
}

export async function measureDelayed(rig: Rig, options: Options): Promise<Report> {
  console.error('Parking delayed commands, and running them');
  const { size, repeats } = options;
  const contenders = queuesIn(options);
  const parkingMs = new Map<QueueContender, number>();
  for (const contender of contenders) parkingMs.set(contender, await warmUp(rig, contender, size));

  async function measure(contender: QueueContender): Promise<Run> {
    for (let delayMs = Math.round(1.25 * Number(parkingMs.get(contender))) + 2000; ; delayMs *= 2) {
      const run = await parkAndRun(rig, contender, size, delayMs);
      if (run) {
        parkingMs.set(contender, run.parking.ms);
        return run;
      }
      console.error(`${CONTENDERS[contender]} had not parked all after ${figure(delayMs)} ms: doubling the delay`);
    }
  }
  const runsOf = await interleave(
    contenders,
    repeats,
    measure,
    (contender, { parking, running }) =>
      `${CONTENDERS[contender]}: parked in ${figure(parking.ms / 1000)} s, ran in ${figure(running.ms / 1000)} s`,
  );

  const phases = Object.keys(PHASES) as Phase[];
  const rates = (contender: QueueContender, phase: Phase): number[] =>
    runsOf(contender).map((run) => (1000 * size) / run[phase].ms);
  const overBullMq = (contender: QueueContender, phase: Phase): number[] =>
    ratios(rates(contender, phase), rates('bullmq', phase));
  return {
    title: `${figure(size)} delayed commands`,
    columns: ['Work', 'Contender', 'A second', 'Times BullMQ', ...COST_COLUMNS],
    rows: phases.flatMap((phase) =>
      contenders.map((contender) => [
        PHASES[phase],
        CONTENDERS[contender],
        spread(rates(contender, phase)),
        spread(overBullMq(contender, phase)),
        ...costCells(runsOf(contender).map((run) => run[phase].cost)),
      ]),
    ),
    targets: measured(
      ...phases.map((phase) =>
        target(`${PHASES[phase]}, times BullMQ's rate`, median(overBullMq('behest-shop', phase)), 'at least', 1),
      ),
    ),
    runs: Object.fromEntries(contenders.map((contender) => [contender, runsOf(contender)])),
  };
}
