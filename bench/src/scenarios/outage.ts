import { setTimeout as sleep } from 'node:timers/promises';
import { readAnswers } from '../load/answers.js';
import { countRecords, createTopic, createTopics } from '../load/topics.js';
import { waitForCount } from '../progress.js';
import { figure, type Report, target } from '../report/markdown.js';
import { median, quantile } from '../report/statistics.js';
import type { Rig } from '../rig.js';
import { checkCalls, produceCharges } from '../shop/charges.js';
import { COST_COLUMNS, type Cost, costCells, watchCost } from '../shop/cost.js';
import { openProbes, PROBES_PER_SECOND } from '../shop/probes.js';
import { withWorker } from '../worker/launch.js';

const CHARGES = { count: 3000, accounts: 1000 };
const OUTAGE_MS = 12_000;
const USUAL_PROBES = 200;
/** They end a little before the outage does. */
const OUTAGE_PROBES = (PROBES_PER_SECOND * (OUTAGE_MS - 2000)) / 1000;

interface Outage {
  readonly work: 'unavailable' | 'breaker';
  readonly deadLetters: number;
  readonly failedCalls: number;
  readonly usualP50Ms: number;
  readonly p50Ms: number;
  readonly mostMs: number;
  /** From the outage's end until the last charge was answered. */
  readonly catchUpSeconds: number;
  /** During the outage, with that of the other requests. */
  readonly cost: Cost;
}

async function rideOut(rig: Rig, work: Outage['work']): Promise<Outage> {
  const topics = await createTopics(rig);
  const deadLetterTopic = `${topics.commands}.dead`;
  await createTopic(rig, deadLetterTopic);
  await rig.redis.flushall('SYNC');
  const launch = { contender: 'behest-shop', work, topic: topics.commands, deadLetterTopic } as const;
  return withWorker(rig, launch, async (worker) => {
    const probes = await openProbes(rig, topics.commands, 2 * USUAL_PROBES + OUTAGE_PROBES);
    // These warm the worker up.
    await probes.time(USUAL_PROBES);
    const usualP50Ms = median(await probes.time(USUAL_PROBES));
    await worker.ask('gateway-down');
    const costOf = await watchCost(rig, worker);
    const ending = sleep(OUTAGE_MS);
    const backlog = await produceCharges(rig, topics, CHARGES);
    const [others] = await Promise.all([probes.time(OUTAGE_PROBES), ending]);
    const endedAt = (await worker.ask('gateway-up')).at;
    const cost = await costOf(CHARGES.count);
    await probes.close();

    await waitForCount('charges were answered', CHARGES.count, () => countRecords(rig, topics.answers));
    const { at } = await (await readAnswers(rig, backlog)).complete();
    const calls = await worker.gatewayCalls();
    checkCalls(CHARGES, calls);
    return {
      work,
      deadLetters: await countRecords(rig, deadLetterTopic),
      failedCalls: calls.filter(({ passed }) => !passed).length,
      usualP50Ms,
      p50Ms: median(others),
      mostMs: quantile(others, 1),
      cost,
      catchUpSeconds: (at - endedAt) / 1000,
    };
  });
}

export async function measureOutage(rig: Rig): Promise<Report> {
  console.error('Riding out an outage');
  const runs = [await rideOut(rig, 'unavailable'), await rideOut(rig, 'breaker')];
  return {
    title: `A gateway is down for ${OUTAGE_MS / 1000} s under ${figure(CHARGES.count)} commands`,
    columns: [
      'Handler',
      'Dead letters',
      'Calls meanwhile',
      "Other requests' usual p50, ms",
      'Their p50 meanwhile',
      'Their slowest',
      'All answered after, s',
      ...COST_COLUMNS,
    ],
    rows: runs.map((run) => [
      run.work,
      ...[run.deadLetters, run.failedCalls, run.usualP50Ms, run.p50Ms, run.mostMs, run.catchUpSeconds].map(figure),
      ...costCells([run.cost]),
    ]),
    targets: runs.flatMap((run) => [
      target(`${run.work}: dead letters`, run.deadLetters, 'at most', 0),
      target(`${run.work}: calls meanwhile`, run.failedCalls, 'at most', 399),
      target(`${run.work}: other requests' p50, times the usual`, run.p50Ms / run.usualP50Ms, 'at most', 2),
      target(`${run.work}: the slowest other request, ms`, run.mostMs, 'at most', 5000),
    ]),
    runs,
  };
}
