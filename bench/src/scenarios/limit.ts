import { DEFAULT_SIZE, type Options } from '../options.js';
import { figure, type Report, target } from '../report/markdown.js';
import type { Rig } from '../rig.js';
import { checkedCalls, type QueueContender, queuesIn, withQueue } from '../shop/queues.js';
import { CONTENDERS, LIMIT_PER_SECOND } from '../worker/spec.js';

const COMMANDS = 1000;
const WORKERS = 2;

interface Limited {
  readonly contender: QueueContender;
  readonly busiestSecond: number;
  readonly usedPercent: number;
  readonly startsByWorker: readonly number[];
}

function runLimited(rig: Rig, contender: QueueContender, count: number): Promise<Limited> {
  // BullMQ has no order by key to check.
  const charges = { count, accounts: contender === 'bullmq' ? undefined : Math.round(count / 4) };
  return withQueue(rig, { contender, work: 'limited', workers: WORKERS, count }, async (queue) => {
    await queue.send(charges);
    const starts = (await checkedCalls(queue, charges)).map(({ at }) => at);
    const seconds = (Number(starts.at(-1)) - Number(starts[0])) / 1000;
    return {
      contender,
      busiestSecond: Math.max(...starts.map((from) => starts.filter((at) => at >= from && at < from + 1000).length)),
      usedPercent: (100 * (count - 1)) / seconds / LIMIT_PER_SECOND,
      startsByWorker: await Promise.all(queue.workers.map(async (worker) => (await worker.gatewayCalls()).length)),
    };
  });
}

export async function measureLimit(rig: Rig, options: Options): Promise<Report> {
  console.error('Sharing a rate limit between two workers');
  const count = Math.round(COMMANDS * Math.max(0.4, options.size / DEFAULT_SIZE));
  const runs: Limited[] = [];
  for (const contender of queuesIn(options)) runs.push(await runLimited(rig, contender, count));
  return {
    title: `${figure(count)} commands at a rate of ${LIMIT_PER_SECOND} a second, on ${WORKERS} workers`,
    columns: ['Contender', 'Starts in the busiest second', '% of the rate used', 'Starts on each worker'],
    rows: runs.map((run) => [
      CONTENDERS[run.contender],
      ...[run.busiestSecond, run.usedPercent].map(figure),
      run.startsByWorker.join(', '),
    ]),
    targets: runs
      .filter(({ contender }) => contender === 'behest-shop')
      .flatMap((run) => [
        target('Starts in the busiest second', run.busiestSecond, 'at most', 60),
        target('% of the rate used', run.usedPercent, 'at least', 90),
      ]),
    runs,
  };
}
