import { setTimeout as sleep } from 'node:timers/promises';
import { readAnswers } from '../load/answers.js';
import { fillBacklog } from '../load/backlog.js';
import { DEFAULT_SIZE, type Options, takesPart } from '../options.js';
import { figure, type Report, target } from '../report/markdown.js';
import type { Rig } from '../rig.js';
import { withWorker } from '../worker/launch.js';
import { CONTENDERS, type Contender } from '../worker/spec.js';

const COMMANDS = 100;
/** V8 collects and shrinks its heap once, some 8 to 17 s after the work has ended. */
export const SETTLE_MS = 20_000;
const WATCH_MS = 30_000;

interface Watched {
  readonly contender: Contender;
  readonly seconds: number;
  readonly cpuMs: number;
}

async function watch(rig: Rig, contender: Contender, scale: number): Promise<Watched> {
  // Their answers prove that the worker reads every partition.
  const backlog = await fillBacklog(rig, COMMANDS);
  return withWorker(rig, { contender, work: 'noop', topic: backlog.topics.commands }, async (worker) => {
    await (await readAnswers(rig, backlog)).complete();
    await sleep(SETTLE_MS * scale);
    const before = await worker.ask('sample');
    await sleep(WATCH_MS * scale);
    const after = await worker.ask('sample');
    return { contender, seconds: (after.at - before.at) / 1000, cpuMs: (after.cpuMicros - before.cpuMicros) / 1000 };
  });
}

const percentOf = ({ cpuMs, seconds }: Watched): number => (100 * cpuMs) / (seconds * 1000);

export async function measureIdle(rig: Rig, options: Options): Promise<Report> {
  console.error('Watching an idle worker');
  const runs: Watched[] = [];
  for (const contender of ['behest', 'released'] as const) {
    if (takesPart(options, contender))
      runs.push(await watch(rig, contender, Math.max(options.size / DEFAULT_SIZE, 0.1)));
  }
  if (runs.length === 0) throw new Error('--only leaves no idle worker to watch. Add behest or released.');
  return {
    title: 'An idle worker',
    columns: ['Contender', 'Watched, s', 'CPU, ms', '% of a core'],
    rows: runs.map((run) => [CONTENDERS[run.contender], ...[run.seconds, run.cpuMs, percentOf(run)].map(figure)]),
    targets: runs
      .filter(({ contender }) => contender === 'behest')
      .map((run) => target('CPU, % of a core', percentOf(run), 'at most', 1)),
    runs,
  };
}
