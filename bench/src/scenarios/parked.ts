import { setTimeout as sleep } from 'node:timers/promises';
import { redisBytes } from '../drain.js';
import { readAnswers } from '../load/answers.js';
import { addCommands } from '../load/backlog.js';
import { countRecords, createTopics } from '../load/topics.js';
import { DEFAULT_SIZE, type Options } from '../options.js';
import { waitForCount } from '../progress.js';
import { figure, MB, type Report, target } from '../report/markdown.js';
import { freshName, PARTITIONS, type Rig } from '../rig.js';
import { produceCharges } from '../shop/charges.js';
import { watchCost } from '../shop/cost.js';
import { countParked, findIndexes } from '../shop/parked-index.js';
import { waitUntilServed } from '../shop/probes.js';
import { type Launch, type WorkerProcess, withWorker } from '../worker/launch.js';
import { DAY_MS } from '../worker/spec.js';
import { SETTLE_MS } from './idle.js';

const WATCH_MS = 20_000;

interface Plan {
  readonly count: number;
  /** They throw `retryLater`, and so hold their keys. Otherwise they are delayed. */
  readonly holdKeys: boolean;
  /** A share of the times for which the idle worker is watched. Default: it is not. */
  readonly idleShare?: number;
}

interface Parked extends Plan {
  readonly cpuMicrosEach: number;
  readonly peakRssBytes: number;
  readonly heapBytes: number;
  readonly idlePercent: number;
  readonly firstReplyMs: number;
  readonly startCpuMs: number;
  readonly indexBytesEach: number;
  readonly idBytesEach: number;
}

async function idlePercentOf(worker: WorkerProcess, share: number | undefined): Promise<number> {
  if (share === undefined) return Number.NaN;
  await sleep(SETTLE_MS * share);
  const before = await worker.ask('sample');
  await sleep(WATCH_MS * share);
  const after = await worker.ask('sample');
  return (after.cpuMicros - before.cpuMicros) / (10 * (after.at - before.at));
}

/** From the start of its process until it has answered a command of each partition. */
async function timeNewWorker(rig: Rig, launch: Launch): Promise<Pick<Parked, 'firstReplyMs' | 'startCpuMs'>> {
  const backlog = await addCommands(rig, { ...(await createTopics(rig)), commands: launch.topic }, PARTITIONS);
  const startedAt = Date.now();
  return withWorker({ ...rig, profiled: false }, launch, async (worker) => {
    await waitForCount('commands were answered', PARTITIONS, () => countRecords(rig, backlog.topics.answers));
    const { at } = await (await readAnswers(rig, backlog)).complete();
    const { handlerCalls, cpuMicros } = await worker.ask('stop');
    if (handlerCalls !== PARTITIONS) throw new Error(`it ran ${handlerCalls - PARTITIONS} parked charges early`);
    return { firstReplyMs: at - startedAt, startCpuMs: cpuMicros / 1000 };
  });
}

async function parkForADay(rig: Rig, plan: Plan): Promise<Parked> {
  const { count, holdKeys } = plan;
  const [topics, namespace, tomorrow] = [await createTopics(rig), freshName(), Date.now() + DAY_MS];
  const work = holdKeys ? 'retry-later' : 'noop';
  const launch = { contender: 'behest-shop', work, topic: topics.commands, namespace } as const;
  await rig.redis.flushall('SYNC');
  const emptyBytes = await redisBytes(rig);

  const { indexes, ...ofWorker } = await withWorker(rig, launch, async (worker) => {
    await waitUntilServed(rig, topics.commands);
    const indexes = await findIndexes(rig, namespace);
    const costOf = await watchCost(rig, worker);
    await produceCharges(rig, topics, { count, dueAt: holdKeys ? undefined : (serial) => tomorrow + serial });
    await waitForCount('charges were parked', count, () => countParked(rig, indexes));
    const cpuMicrosEach = (await costOf(count)).worker;
    const { peakRssBytes, heapBytes } = await worker.ask('sample-after-gc');
    const idlePercent = await idlePercentOf(worker, plan.idleShare);
    const starts = (await worker.ask('stop')).handlerCalls - PARTITIONS;
    if (starts !== (holdKeys ? count : 0)) throw new Error(`the handler started ${starts} times for ${count} charges`);
    return { indexes, cpuMicrosEach, peakRssBytes, heapBytes, idlePercent };
  });
  const ofNewWorker = await timeNewWorker(rig, launch);
  const [left, answered] = [await countParked(rig, indexes), await countRecords(rig, topics.answers)];
  if (left !== count || answered > 0)
    throw new Error(`of ${count} charges, ${left} are parked and ${answered} answered`);

  const fullBytes = await redisBytes(rig);
  await rig.redis.del(indexes);
  const idBytes = (await redisBytes(rig)) - emptyBytes;
  const indexBytesEach = (fullBytes - emptyBytes - idBytes) / count;
  return { ...plan, ...ofWorker, ...ofNewWorker, indexBytesEach, idBytesEach: idBytes / count };
}

export async function measureParked(rig: Rig, { size }: Options): Promise<Report> {
  console.error('Parking commands for a day');
  const idleShare = Math.min(1, Math.max(0.5, size / DEFAULT_SIZE));
  const keyed = await parkForADay(rig, { count: size, holdKeys: true });
  const few = await parkForADay(rig, { count: size, holdKeys: false, idleShare });
  const many = await parkForADay(rig, { count: 10 * size, holdKeys: false });
  const runs = [few, many, keyed];
  return {
    title: 'Commands that are parked for a day',
    columns: [
      'Commands',
      'CPU to park each, µs',
      'Peak RSS, MB',
      'Heap, MB',
      'Idle, % of a core',
      "A new worker's first replies, ms",
      'Its CPU, ms',
      'Redis bytes each: index',
      'Id',
    ],
    rows: runs.map((run) => [
      `${figure(run.count)} ${run.holdKeys ? 'that hold a key' : 'delayed'}`,
      ...[run.cpuMicrosEach, run.peakRssBytes / MB, run.heapBytes / MB, run.idlePercent].map(figure),
      ...[run.firstReplyMs, run.startCpuMs, run.indexBytesEach, run.idBytesEach].map(figure),
    ]),
    targets: [
      target('Peak RSS with ten times as many, times', many.peakRssBytes / few.peakRssBytes, 'at most', 1.2),
      target('Heap with ten times as many, times', many.heapBytes / few.heapBytes, 'at most', 1.2),
      target("A new worker's first replies, ms later", many.firstReplyMs - few.firstReplyMs, 'at most', 3000),
      target('Redis bytes beside its id: a delayed command', many.indexBytesEach, 'at most', 300),
      target('Redis bytes beside its id: one that holds a key', keyed.indexBytesEach, 'at most', 300),
      target('An idle worker, % of a core', few.idlePercent, 'at most', 1),
    ],
    runs,
  };
}
