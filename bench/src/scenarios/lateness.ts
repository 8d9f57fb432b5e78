import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_SIZE, type Options } from '../options.js';
import { waitForCount } from '../progress.js';
import { figure, type Report, target } from '../report/markdown.js';
import { median, quantile } from '../report/statistics.js';
import type { Rig } from '../rig.js';
import { COST_COLUMNS, type Cost, costCells, watchCost } from '../shop/cost.js';
import { checkedCalls, type QueueContender, queuesIn, withQueue } from '../shop/queues.js';
import type { WorkerProcess } from '../worker/launch.js';
import { CONTENDERS } from '../worker/spec.js';

const PER_SECOND = 200;
const COMMANDS = 4000;
/** For all of them to be parked before the first is due. */
const LEAD_MS = 5000;

interface Lateness {
  readonly contender: QueueContender;
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly mostMs: number;
  readonly cost: Cost;
}

function shuffledTurns(count: number): number[] {
  const lots = Array.from({ length: count }, (_, turn) => ({ turn, lot: Math.random() }));
  return lots.sort((one, other) => one.lot - other.lot).map(({ turn }) => turn);
}

function timeStarts(rig: Rig, contender: QueueContender, turns: readonly number[]): Promise<Lateness> {
  const count = turns.length;
  return withQueue(rig, { contender, work: 'noop', workers: 1, count }, async (queue) => {
    const firstAt = Date.now() + LEAD_MS;
    const dueAt = (serial: number): number => firstAt + (Number(turns[serial]) * 1000) / PER_SECOND;
    await queue.send({ count, dueAt });
    await sleep(Math.max(0, firstAt - Date.now()));
    const costOf = await watchCost(rig, queue.workers[0] as WorkerProcess);
    await waitForCount('charges have a result', count, queue.finished);
    const cost = await costOf(count);
    const late = (await checkedCalls(queue, { count, dueAt })).map(({ serial, at }) => at - dueAt(serial));
    return { contender, p50Ms: median(late), p99Ms: quantile(late, 0.99), mostMs: quantile(late, 1), cost };
  });
}

export async function measureLateness(rig: Rig, options: Options): Promise<Report> {
  console.error('Timing the starts of delayed commands');
  const turns = shuffledTurns(Math.round(COMMANDS * Math.max(0.25, options.size / DEFAULT_SIZE)));
  const runs: Lateness[] = [];
  for (const contender of queuesIn(options)) runs.push(await timeStarts(rig, contender, turns));
  return {
    title: `Lateness of ${figure(turns.length)} delayed commands, at ${PER_SECOND} a second`,
    columns: ['Contender', 'p50, ms', 'p99, ms', 'Most, ms', ...COST_COLUMNS],
    rows: runs.map(({ contender, p50Ms, p99Ms, mostMs, cost }) => [
      CONTENDERS[contender],
      ...[p50Ms, p99Ms, mostMs].map(figure),
      ...costCells([cost]),
    ]),
    targets: runs
      .filter(({ contender }) => contender === 'behest-shop')
      .flatMap((run) => [target('p50, ms', run.p50Ms, 'at most', 100), target('p99, ms', run.p99Ms, 'at most', 1000)]),
    runs,
  };
}
