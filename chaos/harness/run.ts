import { setMaxListeners } from 'node:events';
import { join } from 'node:path';
import { openStack, type ServerName } from '../../scripts/stack/stack.js';
import type { Books, Tables } from '../checker/bank/books.js';
import { readEvents, readTables } from '../checker/bank/read-books.js';
import type { History } from '../checker/history.js';
import { readCommands, readDeadLetters, readParked, readReplies } from '../checker/read-topics.js';
import { Dependency } from '../dependency.js';
import {
  COMMAND_TOPIC,
  DEAD_LETTER_TOPIC,
  OTHER_REPLY_TOPIC,
  PARKING_TOPIC,
  PARTITIONS,
  REPLY_TOPIC,
  WORKERS,
} from '../deployment.js';
import { Journal } from '../journal.js';
import type { Plan } from '../plan/plan.js';
import { watchStarvation } from '../starvation.js';
import { Faults, type Rig } from './faults.js';
import { Fleet } from './fleet.js';
import { PATIENCE_MS, Patience } from './patience.js';
import { Progress, Stalled } from './progress.js';
import { RedisProxy } from './redis-proxy.js';
import { Sender } from './sender.js';
import { awaitSubscriptions, rebuildProjections } from './subscriptions.js';
import { Topics } from './topics.js';

export interface RunOptions {
  readonly plan: Plan;
  /** The `index.js` of the build to run. */
  readonly entryPoint: string;
  readonly stackName: string;
  /** For the journal and the workers' log. */
  readonly folder: string;
  readonly signal: AbortSignal;
  readonly report: (line: string) => void;
}

export interface RunResult {
  readonly history: History;
  /** What PostgreSQL held, if the workload was the bank. */
  readonly books: Books | undefined;
  /** Why the run was cut short, if it was. */
  readonly stall: string | undefined;
}

/** Holds the sender back, so that the faults are spread over the workers' work and not only over the sending. */
const MAX_LAG = 4000;

/** Plays a plan on a stack of its own, and gives what happened. It leaves no process behind. */
export async function run({ plan, entryPoint, stackName, folder, signal, report }: RunOptions): Promise<RunResult> {
  const { workload } = plan;
  const servers: ServerName[] = workload === 'bank' ? ['kafka', 'redis', 'postgres'] : ['kafka', 'redis'];
  const cleanups: (() => unknown)[] = [];
  const ending = new AbortController();
  const over = AbortSignal.any([signal, ending.signal]);
  setMaxListeners(0, over);
  const patience = new Patience(over);
  const injected: Promise<void>[] = [];
  try {
    const stack = openStack({ name: stackName, appendfsync: 'always' });
    cleanups.push(() => stack.down());
    await stack.up(servers);
    const env = stack.env();

    const journalPath = join(folder, 'journal.jsonl');
    const journal = new Journal(journalPath);
    const proxy = new RedisProxy(env.REDIS_URL);
    const sender = new Sender(env.KAFKA_BROKERS, patience);
    const topics = new Topics(env.KAFKA_BROKERS, patience);
    const progress = new Progress(journal, topics, env.REDIS_URL, patience);
    const workerEnv = { ...env, REDIS_URL: await proxy.listen() };
    const logPath = join(folder, 'workers.log');
    const fleet = new Fleet({ entryPoint, workload, journal, journalPath, logPath, env: workerEnv });
    cleanups.push(
      () => journal.close(),
      watchStarvation((since) => journal.write({ type: 'proxy-starved', since })),
      () => proxy.close(),
      () => Promise.all([sender.close(), topics.close()]),
      // A fault that is still at work could start a server after the stack is down.
      () => Promise.all(injected),
      () => fleet.killAll(),
    );

    const dependency = new Dependency(journalPath);
    const rig = { stack, fleet, dependency, proxy, sender, topics, progress, journal, patience };
    const faults = new Faults(rig, report);
    let stall: string | undefined;
    let live: Tables | undefined;
    try {
      await deploy(rig);
      await sender.send(plan.prelude);
      await progress.catchUp(0);
      for (const { steady, steadyMs, burst, fault } of plan.rounds) {
        await sender.spread(steady, steadyMs);
        await progress.catchUp(MAX_LAG);
        await sender.send(burst);
        if (fault) injected.push(faults.inject(fault).catch((error: unknown) => ending.abort(error)));
      }
      await finishInTime('the last faults to end', Promise.all(injected), patience);
      await progress.finish();
      if (workload === 'bank') {
        report('waiting for the subscriptions');
        await awaitSubscriptions(rig);
        live = await readTables(env);
        report('rebuilding the projections');
        await rebuildProjections(rig);
      } else {
        report(`probing ${plan.probes.length} values`);
        await sender.send(plan.probes);
        await progress.finish();
      }
      await finishInTime('the workers to stop', fleet.stop(), patience);
    } catch (error) {
      const cause: unknown = ending.signal.reason ?? error;
      if (!(cause instanceof Stalled)) throw cause;
      stall = cause.message;
      ending.abort();
      await fleet.killAll();
      await Promise.all(injected);
      // A fault may have been cut short with its server down.
      await stack.up(servers);
    }

    const reader = new Journal(journalPath);
    cleanups.push(() => reader.close());
    const history = {
      commands: await readCommands(env, COMMAND_TOPIC),
      replies: [
        await readReplies(env, REPLY_TOPIC),
        await readReplies(env, OTHER_REPLY_TOPIC),
        ...faults.savedReplies.values(),
      ].flat(),
      deadLetters: await readDeadLetters(env, DEAD_LETTER_TOPIC),
      parked: await readParked(env, PARKING_TOPIC),
      deletedTopics: [...faults.savedReplies.keys()],
      journal: [...reader.read()],
    };
    if (workload !== 'bank') return { history, books: undefined, stall };
    const rebuilt = await readTables(env);
    return { history, books: { events: await readEvents(env), live: live ?? rebuilt, rebuilt }, stall };
  } finally {
    ending.abort();
    for (const cleanup of cleanups.reverse()) await cleanup();
  }
}

async function deploy({ topics, fleet, patience }: Rig): Promise<void> {
  await topics.create(COMMAND_TOPIC, PARTITIONS);
  await topics.create(REPLY_TOPIC, 3);
  await topics.create(OTHER_REPLY_TOPIC, 1);
  const members = Array.from({ length: WORKERS }, () => fleet.grow());
  await patience.until('the workers to start', () => members.every(({ state }) => state !== 'starting'));
  if (members.some(({ state }) => state === 'gone')) throw new Error('A worker ended while starting.');
}

async function finishInTime(what: string, work: Promise<unknown>, patience: Patience): Promise<void> {
  let done = false;
  void work.then(() => {
    done = true;
  });
  if (!(await patience.within(3 * PATIENCE_MS, () => done))) throw new Stalled(`Waited in vain for ${what}.`);
}
