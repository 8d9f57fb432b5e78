import { randomUUID } from 'node:crypto';
import { Queue } from 'bullmq';
import { createClient } from '../../../dist/index.js';
import { Charge } from '../contenders/charge.js';
import { readAnswers } from '../load/answers.js';
import { countRecords, createTopics } from '../load/topics.js';
import { type Options, takesPart } from '../options.js';
import { waitForCount } from '../progress.js';
import { freshName, type Rig } from '../rig.js';
import { withGroup } from '../worker/group.js';
import { type Launch, type WorkerProcess, withWorker } from '../worker/launch.js';
import type { GatewayCall, Work } from '../worker/spec.js';
import { type Charges, checkCalls, portionsOf } from './charges.js';
import { countParked, findIndexes } from './parked-index.js';
import { waitUntilServed } from './probes.js';

const QUEUES = ['behest-shop', 'bullmq'] as const;
/** Behest's default, and within the 100 to 300 that BullMQ's guide suggests. */
const CONCURRENCY = 256;

export type QueueContender = (typeof QUEUES)[number];

/** Behest or BullMQ, with workers that are ready, and its own client in the measuring process. */
export interface ChargeQueue {
  readonly workers: readonly WorkerProcess[];
  send(charges: Charges): Promise<void>;
  /** How many wait for their time in its store. */
  waiting(): Promise<number>;
  /** How many have their result stored. */
  finished(): Promise<number>;
  /** Checks the results, and gives the time of the last. For BullMQ that is known with one worker only. */
  lastResultAt(): Promise<number>;
}

export interface QueuePlan {
  readonly contender: QueueContender;
  readonly work: Work;
  readonly workers: number;
  readonly count: number;
}

type Use<T> = (queue: ChargeQueue) => Promise<T>;

export function queuesIn(options: Options): QueueContender[] {
  const chosen = QUEUES.filter((contender) => takesPart(options, contender));
  if (chosen.length === 0) throw new Error('--only leaves nobody to run the charges. Add behest or bullmq.');
  return chosen;
}

async function withBehest<T>(rig: Rig, { contender, work, workers }: QueuePlan, use: Use<T>): Promise<T> {
  const topics = await createTopics(rig);
  const launch = { contender, work, topic: topics.commands, namespace: freshName(), concurrency: CONCURRENCY };
  const client = await createClient({
    from: { domain: 'conduit', context: 'web' },
    to: { domain: 'conduit', context: 'accounts' },
    brokers: rig.brokers,
    topic: topics.commands,
    replyTopic: null,
    timeoutMs: 60_000,
  });
  const ids: string[] = [];
  async function send(charges: Charges): Promise<void> {
    for (const portion of portionsOf(charges)) {
      const sending = portion.map((input) => {
        const runAt = charges.dueAt && new Date(charges.dueAt(input.serial));
        return client.send(Charge, input, { replyTo: topics.answers, runAt });
      });
      ids.push(...(await Promise.all(sending)).map(({ id }) => id));
    }
  }
  return withGroup(rig, Array(workers).fill(launch), async (members) => {
    await waitUntilServed(rig, topics.commands);
    const indexes = await findIndexes(rig, launch.namespace);
    return use({
      workers: members,
      send,
      waiting: () => countParked(rig, indexes),
      finished: () => countRecords(rig, topics.answers),
      lastResultAt: async () => (await (await readAnswers(rig, { topics, shape: {}, ids })).complete()).at,
    });
  }).finally(() => client.close());
}

function withBullMq<T>(rig: Rig, { contender, work, workers, count }: QueuePlan, use: Use<T>): Promise<T> {
  const namespace = freshName();
  const launch: Launch = { contender, work, topic: '', namespace, concurrency: CONCURRENCY, requests: count };
  const queue = new Queue(namespace, { connection: rig.redis });
  async function send(charges: Charges): Promise<void> {
    for (const portion of portionsOf(charges)) {
      const timestamp = Date.now();
      const jobs = portion.map((data) => {
        const delay = Math.max(0, (charges.dueAt?.(data.serial) ?? 0) - timestamp);
        return { name: 'charge', data, opts: { jobId: randomUUID(), timestamp, delay } };
      });
      await queue.addBulk(jobs);
    }
  }
  function add(members: readonly WorkerProcess[]): Promise<T> {
    if (members.length < workers) return withWorker(rig, launch, (member) => add([...members, member]));
    return use({
      workers: members,
      send,
      waiting: () => queue.getDelayedCount(),
      finished: () => queue.getCompletedCount(),
      lastResultAt: async () => (await members[0]?.ask('sample'))?.end?.at ?? Number.NaN,
    });
  }
  return add([]).finally(() => queue.close());
}

export async function withQueue<T>(rig: Rig, plan: QueuePlan, use: Use<T>): Promise<T> {
  await rig.redis.flushall('SYNC');
  return plan.contender === 'bullmq' ? withBullMq(rig, plan, use) : withBehest(rig, plan, use);
}

/** Waits for every result, and checks what the workers' handlers did. Gives their calls in order of time. */
export async function checkedCalls(queue: ChargeQueue, charges: Charges): Promise<GatewayCall[]> {
  await waitForCount('charges have a result', charges.count, queue.finished);
  await queue.lastResultAt();
  const calls = (await Promise.all(queue.workers.map((worker) => worker.gatewayCalls()))).flat();
  calls.sort((one, other) => one.at - other.at);
  checkCalls(charges, calls);
  return calls;
}
