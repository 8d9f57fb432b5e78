import { setTimeout as sleep } from 'node:timers/promises';
import { readAnswers } from '../load/answers.js';
import { makeCommand } from '../load/commands.js';
import { createTopics } from '../load/topics.js';
import { waitForCount } from '../progress.js';
import { PARTITIONS, type Rig } from '../rig.js';

export const PROBES_PER_SECOND = 100;

/** Registrations that have nothing to wait for, each with a key of its own. */
export interface Probes {
  /** Sends the next `count` on a fixed schedule, and gives their round trips in milliseconds. */
  time(count: number): Promise<number[]>;
  /** All must have been sent. */
  close(): Promise<unknown>;
}

/** They take turns among the partitions, unless all go to partition 0. */
export async function openProbes(rig: Rig, topic: string, total: number, onePartition = false): Promise<Probes> {
  const topics = { ...(await createTopics(rig)), commands: topic };
  const step = onePartition ? PARTITIONS : 1;
  const unsent = Array.from({ length: total }, (_, index) => makeCommand(index * step, topics, {}));
  const answeredAt = new Map<string, number>();
  const backlog = { topics, shape: {}, ids: unsent.map(({ id }) => id) };
  const answers = await readAnswers(rig, backlog, (id) => answeredAt.set(id, performance.now()));

  async function time(count: number): Promise<number[]> {
    const sent = await Promise.all(
      unsent.splice(0, count).map(async ({ id, record }, index) => {
        await sleep((index * 1000) / PROBES_PER_SECOND);
        const at = performance.now();
        await rig.producer.send({ topic, messages: [record] });
        return { id, at };
      }),
    );
    await waitForCount('probes were answered', total - unsent.length, answers.count);
    return sent.map(({ id, at }) => Number(answeredAt.get(id)) - at);
  }
  return { time, close: answers.complete };
}

/** Resolves when the workers read every partition. */
export async function waitUntilServed(rig: Rig, topic: string): Promise<void> {
  const probes = await openProbes(rig, topic, PARTITIONS);
  await probes.time(PARTITIONS);
  await probes.close();
}
