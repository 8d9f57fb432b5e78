import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Order, TaskInput, TaskResult, Tasks } from '../bank/tasks.js';
import { freshName, PARTITIONS, RESULTS, type Rig } from '../rig.js';
import {
  CONTENDERS,
  type Contender,
  EARLIER,
  type GatewayCall,
  type Question,
  type Sample,
  type WorkerSpec,
} from './spec.js';

export type Launch = Pick<WorkerSpec, 'contender' | 'work' | 'topic'> & Partial<WorkerSpec>;

export interface WorkerProcess {
  ask(question: Question): Promise<Sample>;
  gatewayCalls(): Promise<GatewayCall[]>;
  /** For a contender with an event store. */
  perform<Name extends keyof Tasks>(task: Name, input: TaskInput<Name>): Promise<TaskResult<Name>>;
  /** Sends SIGKILL, and returns when the process is gone. */
  kill(): Promise<void>;
}

const LOG_TAIL = 4000;

/** Without the variables that would move a contender off its defaults. */
function workerEnv(contender: Contender): NodeJS.ProcessEnv {
  const kept = Object.entries(process.env).filter(([name]) => !/^(BEHEST_|KAFKAJS_|NODE_OPTIONS$)/.test(name));
  const earlier = EARLIER[contender];
  const library = earlier && process.env[earlier.variable];
  if (earlier && !library) throw new Error('it needs an earlier build. Start it with: npm run bench');
  return { ...Object.fromEntries(kept), NODE_ENV: 'production', BENCH_LIBRARY: library };
}

function saveProfile({ contender, work, namespace }: WorkerSpec, pid: number | undefined, profile: string): void {
  if (profile === '') return;
  const file = fileURLToPath(new URL(`${contender}-${work}-${namespace}-${pid}.cpuprofile`, RESULTS));
  mkdirSync(RESULTS, { recursive: true });
  writeFileSync(file, profile);
  console.error(`Wrote ${relative(process.cwd(), file)}`);
}

/** Runs `use` beside a contender in a process of its own. Fails, with the worker's log, if that ends by itself. */
export async function withWorker<T>(rig: Rig, launch: Launch, use: (worker: WorkerProcess) => Promise<T>): Promise<T> {
  const { brokers, redisUrl, schemaRegistryUrl } = rig;
  const spec: WorkerSpec = {
    brokers,
    redisUrl,
    schemaRegistryUrl,
    partitions: PARTITIONS,
    namespace: freshName(),
    deadLetterTopic: undefined,
    profiled: rig.profiled,
    ...launch,
  };
  const child = fork(new URL('main.js', import.meta.url), [JSON.stringify(spec)], {
    env: workerEnv(spec.contender),
    execPath: spec.contender === 'fast-echo' ? process.env.BENCH_NODE_24 : undefined,
    execArgv: ['--expose-gc'],
    silent: true,
  });
  let log = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream?.on('data', (chunk: Buffer) => {
      log = `${log}${chunk}`.slice(-LOG_TAIL);
    });
  }
  const closed = once(child, 'close');
  const crashed = new Promise<never>((_, reject) => {
    child.on('close', (code, signal) => {
      if (!child.killed) reject(new Error(`the worker ended with ${signal ?? code}`));
    });
  });
  async function request<Answer>(message: Question | Order | 'profile' | 'calls'): Promise<Answer> {
    child.send(message);
    const [answer] = (await once(child, 'message')) as [Answer];
    return answer;
  }
  const worker: WorkerProcess = {
    ask: request,
    gatewayCalls: () => request('calls'),
    perform: (task, input) => request({ task, input }),
    async kill() {
      child.kill('SIGKILL');
      await closed;
    },
  };

  async function useOnceStarted(): Promise<T> {
    await once(child, 'message');
    const result = await use(worker);
    if (spec.profiled && !child.killed) saveProfile(spec, child.pid, await request('profile'));
    return result;
  }

  try {
    return await Promise.race([crashed, useOnceStarted()]);
  } catch (error) {
    const tail = log ? `\nThe end of its log:\n${log}` : '';
    throw new Error(`${CONTENDERS[spec.contender]} (${spec.work}): ${(error as Error).message}${tail}`);
  } finally {
    await worker.kill();
  }
}
