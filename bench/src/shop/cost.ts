import { figure } from '../report/markdown.js';
import { median } from '../report/statistics.js';
import type { Rig } from '../rig.js';
import { watchServerCpu } from '../server-cpu.js';
import type { WorkerProcess } from '../worker/launch.js';
import { cpuMicros } from '../worker/probe.js';

/** What some work took. CPU is in microseconds for each command. */
export interface Cost {
  readonly worker: number;
  /** The measuring process, which is also the sender. */
  readonly sender: number;
  readonly kafka: number;
  readonly redis: number;
  /** How often Redis read from a socket, for each 1,000 commands: about its round trips. */
  readonly redisReads: number;
  readonly idlePercent: number;
}

const HEADINGS: Record<keyof Cost, string> = {
  worker: 'Worker CPU, µs',
  sender: "Sender's",
  kafka: "Kafka's",
  redis: "Redis's",
  redisReads: 'Redis reads per 1,000',
  idlePercent: 'Worker idle, %',
};

export const COST_COLUMNS = Object.values(HEADINGS);

export function costCells(costs: readonly Cost[]): string[] {
  return (Object.keys(HEADINGS) as (keyof Cost)[]).map((part) => figure(median(costs.map((cost) => cost[part]))));
}

async function readsOf({ redis }: Rig): Promise<number> {
  return Number(/^total_reads_processed:(\d+)/m.exec(await redis.info('stats'))?.[1]);
}

/** Gives a function for the cost since now. */
export async function watchCost(rig: Rig, worker: WorkerProcess): Promise<(commands: number) => Promise<Cost>> {
  const [before, reads] = await Promise.all([worker.ask('sample'), readsOf(rig)]);
  const [serverCpu, sender] = [watchServerCpu(), cpuMicros()];
  return async (commands) => {
    const after = await worker.ask('sample');
    const { kafka, redis } = serverCpu(commands);
    return {
      worker: (after.cpuMicros - before.cpuMicros) / commands,
      sender: (cpuMicros() - sender) / commands,
      kafka,
      redis,
      redisReads: (1000 * ((await readsOf(rig)) - reads)) / commands,
      idlePercent: (100 * (after.idleMs - before.idleMs)) / (after.at - before.at),
    };
  };
}
