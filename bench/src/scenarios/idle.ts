import { setTimeout as sleep } from 'node:timers/promises';
import { readAnswers } from '../load/answers.js';
import { fillBacklog } from '../load/backlog.js';
import { DEFAULT_SIZE, type Options } from '../options.js';
import { figure, type Report, target } from '../report/markdown.js';
import type { Rig } from '../rig.js';
import { withWorker } from '../worker/launch.js';

const COMMANDS = 100;
const SETTLE_MS = 10_000;
const WATCH_MS = 30_000;

export async function measureIdle(rig: Rig, { size }: Options): Promise<Report> {
  console.error('Watching an idle worker');
  const scale = Math.max(size / DEFAULT_SIZE, 0.1);
  // Their answers prove that the worker reads every partition.
  const backlog = await fillBacklog(rig, COMMANDS);
  const run = await withWorker(
    rig,
    { contender: 'behest', work: 'noop', topic: backlog.topics.commands },
    async (worker) => {
      await (await readAnswers(rig, backlog)).complete();
      await sleep(SETTLE_MS * scale);
      const before = await worker.ask('sample');
      await sleep(WATCH_MS * scale);
      const after = await worker.ask('sample');
      return { seconds: (after.at - before.at) / 1000, cpuMs: (after.cpuMicros - before.cpuMicros) / 1000 };
    },
  );
  return {
    title: 'An idle worker',
    columns: ['Watched, s', 'CPU, ms'],
    rows: [[figure(run.seconds), figure(run.cpuMs)]],
    targets: [target('CPU, % of a core', (100 * run.cpuMs) / (run.seconds * 1000), 'at most', 1)],
    runs: [run],
  };
}
