import { readAnswers } from './load/answers.js';
import type { Backlog } from './load/backlog.js';
import { countRecords, emptyTopic } from './load/topics.js';
import { waitForCount } from './progress.js';
import type { Rig } from './rig.js';
import { type ServerCpu, watchServerCpu } from './server-cpu.js';
import { withWorker } from './worker/launch.js';
import type { Contender, Work } from './worker/spec.js';

export interface Drained {
  readonly commands: number;
  readonly seconds: number;
  readonly perSecond: number;
  readonly cpuMicrosEach: number;
  /** From the worker's start, so with its joining the group. */
  readonly serverCpuEach: ServerCpu;
  readonly peakRssBytes: number;
  readonly heapBytesAfterGc: number;
  readonly redisBytesEach: number;
  readonly repeatedAnswers: number;
}

/** Without the buffers of clients and of the append-only file, which come and go. */
export async function redisBytes({ redis }: Rig): Promise<number> {
  const info = await redis.info('memory');
  const field = (name: string): number => Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(info)?.[1]);
  return field('used_memory') - field('mem_not_counted_for_evict') - field('mem_clients_normal');
}

/** Has a new worker answer a whole backlog, timed from its first handler call until the broker has the last answer. */
export async function drain(
  rig: Rig,
  backlog: Backlog,
  contender: Contender,
  work: Work,
  { databaseUrl, keepIds }: { readonly databaseUrl?: string; readonly keepIds?: boolean } = {},
): Promise<Drained> {
  const { topics, shape } = backlog;
  const commands = backlog.ids.length;
  await emptyTopic(rig, topics.answers);
  if (!keepIds) await rig.redis.flushall('SYNC');
  const redisBefore = await redisBytes(rig);
  const deadLetterTopic = shape.missingReplyTopics ? topics.answers : undefined;
  const serverCpu = watchServerCpu();

  return withWorker(rig, { contender, work, topic: topics.commands, deadLetterTopic, databaseUrl }, async (worker) => {
    // Offsets alone while the worker runs: reading the answers would compete with it for the cores.
    await waitForCount('commands were answered', commands, () => countRecords(rig, topics.answers));
    const serverCpuEach = serverCpu(commands);
    let sample = await worker.ask('sample');
    const { at, repeats } = await (await readAnswers(rig, backlog)).complete();
    // Repeated answers raise the offsets early, so the worker was not done.
    if (at > sample.at) sample = await worker.ask('sample');
    const { firstCall, handlerCalls } = sample;
    if (!firstCall || handlerCalls < commands) throw new Error(`the handler ran for ${handlerCalls} of ${commands}`);

    const seconds = (at - firstCall.at) / 1000;
    return {
      commands,
      seconds,
      perSecond: commands / seconds,
      cpuMicrosEach: (sample.cpuMicros - firstCall.cpuMicros) / commands,
      serverCpuEach,
      peakRssBytes: sample.peakRssBytes,
      heapBytesAfterGc: (await worker.ask('sample-after-gc')).heapBytes,
      redisBytesEach: ((await redisBytes(rig)) - redisBefore) / commands,
      repeatedAnswers: repeats,
    };
  });
}
