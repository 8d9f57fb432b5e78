import { expect, onTestFinished, test } from 'vitest';
import { parked, untilParked, work, workbench } from '../../parking/support.js';
import { PlainKafka } from '../../support/kafka.js';
import { Deployment } from '../../support/service.js';
import { twoBrokers } from '../broker/two-brokers.js';

const cluster = twoBrokers();

const MAX_HELD_RECORDS = 100;
const STRANDED = 5 * MAX_HELD_RECORDS;

test('replies to a topic without a leader hold up no other sender, and each is delivered afterwards', {
  timeout: 360_000,
}, async () => {
  const leaderless = await cluster.createTopic([2]);
  // The service's own topics are made while only broker 1 can be given them.
  await cluster.cutOffSecond();
  const { handlers, doneOf } = workbench();
  const deployment = new Deployment('servers', { handlers }, { partitions: 1, maxHeldRecords: MAX_HELD_RECORDS });
  Object.assign(deployment.connection, { brokers: [cluster.first] });
  onTestFinished(() => deployment.close());
  await deployment.start();

  const names = Array.from({ length: STRANDED }, (_, n) => `stranded-${n}`);
  const commands = names.map((name) => work(deployment, { name }, { reply_to: leaderless }));
  await Promise.all(commands.map((command) => deployment.post(command, { key: 'k' })));
  expect((await deployment.ask(work(deployment, { name: 'other' }), { key: 'k' })).response).toBe(201);
  await expect.poll(async () => (await parked(deployment)).length, { interval: 200 }).toBe(STRANDED);
  // Only the parking topic has the replies now.
  await deployment.worker.stop();
  await deployment.loseRedis();
  const successor = await deployment.addWorker();
  expect((await deployment.ask(work(deployment, { name: 'another' }), { key: 'k' })).response).toBe(201);

  await cluster.mend();
  await cluster.untilLeader(leaderless, 2);
  await untilParked(deployment, 0, successor);
  const replies = (await new PlainKafka([cluster.first]).readAll(leaderless)).map(({ value }) =>
    JSON.parse(`${value}`),
  );
  expect(new Set(replies.map((reply) => reply.causation_id))).toEqual(new Set(commands.map(({ id }) => id)));
  expect(new Set(replies.map((reply) => reply.response))).toEqual(new Set([201]));
  expect(doneOf('stranded-')).toEqual(names);
  expect(await deployment.recordsOn(deployment.deadLetterTopic)).toEqual([]);
});
