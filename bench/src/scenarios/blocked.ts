import { readAnswers } from '../load/answers.js';
import { countRecords, createTopics } from '../load/topics.js';
import { DEFAULT_SIZE, type Options } from '../options.js';
import { waitForCount } from '../progress.js';
import { figure, type Report, target } from '../report/markdown.js';
import { median } from '../report/statistics.js';
import type { Rig } from '../rig.js';
import { checkCalls, produceCharges } from '../shop/charges.js';
import { COST_COLUMNS, type Cost, costCells, watchCost } from '../shop/cost.js';
import { openProbes } from '../shop/probes.js';
import { withWorker } from '../worker/launch.js';

/** Fewer would fit in a worker's memory, so this does not scale with the size. */
const BLOCKED = 5000;
const PROBES = 400;
const CAUSES = { slow: 'One slow key', retry: 'Their retries' } as const;

interface Blocked {
  readonly cause: string;
  readonly usualP50Ms: number;
  readonly firstMs: number;
  readonly laterP50Ms: number;
  /** Until the first behind them was answered. */
  readonly cost: Cost;
}

async function block(rig: Rig, work: keyof typeof CAUSES, probeCount: number): Promise<Blocked> {
  const topics = await createTopics(rig);
  const charges = { count: BLOCKED, accounts: work === 'slow' ? 1 : undefined, onePartition: true };
  await rig.redis.flushall('SYNC');
  return withWorker(rig, { contender: 'behest-shop', work, topic: topics.commands }, async (worker) => {
    const probes = await openProbes(rig, topics.commands, 3 * probeCount + 1, true);
    // These warm the worker up.
    await probes.time(probeCount);
    const usualP50Ms = median(await probes.time(probeCount));
    await worker.ask('gateway-down');
    const costOf = await watchCost(rig, worker);
    const backlog = await produceCharges(rig, topics, charges);
    const firstMs = median(await probes.time(1));
    const cost = await costOf(BLOCKED);
    const laterP50Ms = median(await probes.time(probeCount));
    await probes.close();
    const answered = await countRecords(rig, topics.answers);
    if (answered > BLOCKED / 10) throw new Error(`${answered} of the charges were not blocked`);

    await worker.ask('gateway-up');
    await waitForCount('charges were answered', BLOCKED, () => countRecords(rig, topics.answers));
    await (await readAnswers(rig, backlog)).complete();
    checkCalls(charges, await worker.gatewayCalls());
    return { cause: CAUSES[work], usualP50Ms, firstMs, laterP50Ms, cost };
  });
}

export async function measureBlocked(rig: Rig, { size }: Options): Promise<Report> {
  console.error('Sending commands behind blocked ones');
  const probes = Math.round(PROBES * Math.min(1, Math.max(0.25, size / DEFAULT_SIZE)));
  const runs = [await block(rig, 'slow', probes), await block(rig, 'retry', probes)];
  return {
    title: `A command behind ${figure(BLOCKED)} blocked ones`,
    columns: ['They wait for', 'Usual p50, ms', 'The first behind them, ms', 'Later p50, ms', ...COST_COLUMNS],
    rows: runs.map((run) => [
      run.cause,
      ...[run.usualP50Ms, run.firstMs, run.laterP50Ms].map(figure),
      ...costCells([run.cost]),
    ]),
    targets: runs.flatMap(({ cause, usualP50Ms, firstMs, laterP50Ms }) => [
      target(`${cause}: the first behind them, ms`, firstMs, 'at most', 5000),
      target(`${cause}: later p50, times the usual`, laterP50Ms / usualP50Ms, 'at most', 2),
    ]),
    runs,
  };
}
