import { setTimeout as sleep } from 'node:timers/promises';
import { readAnswers } from '../load/answers.js';
import { makeCommand } from '../load/commands.js';
import { createTopics } from '../load/topics.js';
import type { Options } from '../options.js';
import { waitForCount } from '../progress.js';
import { figure, type Report, spread, target } from '../report/markdown.js';
import { median, quantile, ratios } from '../report/statistics.js';
import type { Rig } from '../rig.js';
import { withWorker } from '../worker/launch.js';
import { CONTENDERS } from '../worker/spec.js';

const PER_SECOND = 200;
const SHARE_OF_SIZE = 0.05;
/** The part of each run that is sent but not counted. */
const WARM_UP_SHARE = 0.4;
const RIVALS = ['behest', 'nestjs'] as const;

type Rival = (typeof RIVALS)[number];

interface RoundTrips {
  readonly counted: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  /** Until the broker had the command. Past the gap between two commands, they queue before they reach a worker. */
  readonly sendP50Ms: number;
}

async function timeRoundTrips(rig: Rig, contender: Rival, count: number): Promise<RoundTrips> {
  const topics = await createTopics(rig);
  const shape = { nestHeaders: contender === 'nestjs' };
  const commands = Array.from({ length: count }, (_, index) => makeCommand(index, topics, shape));
  const ids = commands.map(({ id }) => id);
  const sentAt = new Map<string, number>();
  const acknowledgedAt = new Map<string, number>();
  const answeredAt = new Map<string, number>();
  const failures: unknown[] = [];
  await rig.redis.flushall('SYNC');

  await withWorker(rig, { contender, work: 'noop', topic: topics.commands }, async () => {
    const answers = await readAnswers(rig, { topics, shape, ids }, (id) => answeredAt.set(id, performance.now()));
    let startedAt = 0;
    for (const [index, { id, record }] of commands.entries()) {
      // An open loop: each command leaves on schedule, whatever became of the earlier ones.
      const earlyMs = startedAt + (index * 1000) / PER_SECOND - performance.now();
      if (earlyMs > 0) await sleep(earlyMs);
      sentAt.set(id, performance.now());
      rig.producer.send({ topic: topics.commands, acks: -1, messages: [record] }).then(
        () => acknowledgedAt.set(id, performance.now()),
        (error) => failures.push(error),
      );
      if (index === 0) {
        await waitForCount('commands were answered', 1, answers.count);
        startedAt = performance.now();
      }
      if (failures.length > 0) throw failures[0];
    }
    await answers.complete();
  });

  const counted = ids.slice(count * WARM_UP_SHARE);
  const msUntil = (times: Map<string, number>): number[] =>
    counted.map((id) => Number(times.get(id)) - Number(sentAt.get(id)));
  return {
    counted: counted.length,
    p50Ms: median(msUntil(answeredAt)),
    p99Ms: quantile(msUntil(answeredAt), 0.99),
    sendP50Ms: median(msUntil(acknowledgedAt)),
  };
}

export async function measureLatency(rig: Rig, { size, repeats }: Options): Promise<Report> {
  const count = Math.round(size * SHARE_OF_SIZE);
  const runs: Record<Rival, RoundTrips[]> = { behest: [], nestjs: [] };
  const order = [...RIVALS];
  for (let round = 1; round <= repeats; round++) {
    for (const rival of order) {
      const run = await timeRoundTrips(rig, rival, count);
      runs[rival].push(run);
      console.error(`Round ${round} of ${repeats}, ${CONTENDERS[rival]}: p50 ${figure(run.p50Ms)} ms`);
    }
    order.reverse();
  }

  const figures = (rival: Rival, field: keyof RoundTrips): number[] => runs[rival].map((run) => run[field]);
  const overNestjs = (field: keyof RoundTrips): number =>
    median(ratios(figures('behest', field), figures('nestjs', field)));
  const slowestSendMs = Math.max(...RIVALS.map((rival) => median(figures(rival, 'sendP50Ms'))));
  return {
    title: `Round trips at ${PER_SECOND} commands a second`,
    columns: ['Contender', 'Commands', 'p50, ms', 'p99, ms', 'p50 of the send alone, ms'],
    rows: RIVALS.map((rival) => [
      CONTENDERS[rival],
      ...(['counted', 'p50Ms', 'p99Ms', 'sendP50Ms'] as const).map((field) => spread(figures(rival, field))),
    ]),
    targets: [
      target("p50, times NestJS's", overNestjs('p50Ms'), 'at most', 1.5),
      target("p99, times NestJS's", overNestjs('p99Ms'), 'at most', 1.5),
      target('For the ratios to count: p50 of the send, ms', slowestSendMs, 'at most', 1000 / PER_SECOND),
    ],
    runs,
  };
}
