import { setTimeout as sleep } from 'node:timers/promises';
import { type Drained, drain } from '../drain.js';
import { type Backlog, fillBacklog } from '../load/backlog.js';
import { DEFAULT_SIZE, type Options } from '../options.js';
import { waitForCount } from '../progress.js';
import { figure, MB, type Report, target } from '../report/markdown.js';
import type { Rig } from '../rig.js';
import { withWorker } from '../worker/launch.js';

const GROWTH = 10;
const GROWN = `at ${GROWTH} times the commands`;
/** Ends before the handler's time limit, which would let the worker move on. */
const STALL_MS = 20_000;

interface Stalled {
  readonly commands: number;
  readonly peakRssBytes: number;
}

function stall(rig: Rig, { topics, ids }: Backlog, ms: number): Promise<Stalled> {
  return withWorker(rig, { contender: 'behest', work: 'stall', topic: topics.commands }, async (worker) => {
    await waitForCount('handlers started', 1, async () => (await worker.ask('sample')).handlerCalls);
    await sleep(ms);
    return { commands: ids.length, peakRssBytes: (await worker.ask('sample')).peakRssBytes };
  });
}

function reportOnStall(few: Stalled, many: Stalled): Report {
  return {
    title: 'Memory with a stalled handler',
    columns: ['Backlog', 'Peak RSS, MB'],
    rows: [few, many].map((run) => [figure(run.commands), figure(run.peakRssBytes / MB)]),
    targets: [
      target('Peak RSS, MB', Math.max(few.peakRssBytes, many.peakRssBytes) / MB, 'at most', 300),
      target(`Growth of peak RSS ${GROWN}`, many.peakRssBytes / few.peakRssBytes, 'at most', 1.2),
    ],
    runs: [few, many],
  };
}

function reportOnLeftovers(distinct: string, few: Drained, many: Drained): Report {
  const leftEach = (many.heapBytesAfterGc - few.heapBytesAfterGc) / (many.commands - few.commands);
  return {
    title: `Memory left by distinct ${distinct}`,
    columns: ['Commands', 'Seconds', 'Peak RSS, MB', 'Heap after GC, MB', 'Growth for each command, bytes'],
    rows: [few, many].map((run) => [
      ...[run.commands, run.seconds, run.peakRssBytes / MB, run.heapBytesAfterGc / MB].map(figure),
      run === many ? figure(leftEach) : '',
    ]),
    targets: [target(`Growth of the heap ${GROWN}`, many.heapBytesAfterGc / few.heapBytesAfterGc, 'at most', 1.2)],
    runs: [few, many],
  };
}

function reportOnRedis(noResult: Drained, withResult: Drained, withClaim: Drained): Report {
  return {
    title: `Redis memory, over ${figure(noResult.commands)} commands`,
    columns: ['For each', 'Bytes'],
    rows: [
      ['Remembered command with no result', figure(noResult.redisBytesEach)],
      ['Remembered command with a 50-byte result', figure(withResult.redisBytesEach)],
      ['Kept unique value with an owner', figure(withClaim.redisBytesEach - withResult.redisBytesEach)],
    ],
    targets: [target('Bytes for a command with no result', noResult.redisBytesEach, 'at most', 200)],
    runs: { noResult, withResult, withClaim },
  };
}

export async function measureMemory(rig: Rig, { size }: Options): Promise<Report[]> {
  console.error(`Filling backlogs of ${figure(size)} and ${figure(size * GROWTH)} commands`);
  const few = await fillBacklog(rig, size);
  const many = await fillBacklog(rig, size * GROWTH);

  console.error('Stalling the handler');
  const stallMs = STALL_MS * Math.min(size / DEFAULT_SIZE, 1);
  const stalled = reportOnStall(await stall(rig, few, stallMs), await stall(rig, many, stallMs));

  console.error('Draining distinct keys and ids');
  const noResult = await drain(rig, few, 'behest', 'no-result');
  const ids = reportOnLeftovers('keys and ids', noResult, await drain(rig, many, 'behest', 'no-result'));
  const withResult = await drain(rig, few, 'behest', 'noop');
  const redis = reportOnRedis(noResult, withResult, await drain(rig, few, 'behest', 'unique'));

  console.error('Draining distinct reply topics that do not exist');
  const deadLetter = async (count: number): Promise<Drained> =>
    drain(rig, await fillBacklog(rig, count, { missingReplyTopics: true }), 'behest', 'no-result');
  const topics = reportOnLeftovers('missing reply topics', await deadLetter(size), await deadLetter(size * GROWTH));
  return [stalled, ids, topics, redis];
}
