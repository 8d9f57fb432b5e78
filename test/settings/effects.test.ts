import { afterAll, expect, test } from 'vitest';
import { Act, script, scripted } from '../service/script.js';
import { PlainKafka } from '../support/kafka.js';
import { gate, serve, serveOnce, until } from '../support/service.js';

const kafka = new PlainKafka();
afterAll(() => kafka.close());

const handlers = [scripted(Act)];
const app = serve('servers', { handlers });

test('a worker creates and reads each of its topics from the start, and commits under its namespace', async () => {
  const [namespace, old, fresh, deadLetterTopic] = [1, 2, 3, 4].map(() => app.topicName());
  const early = app.envelope('act', { data: script().data });
  await app.broker.ensureTopic(old, 1);
  await app.post(early, { topic: old });

  const worker = await app.addWorker({ namespace, topic: [old, fresh], deadLetterTopic, partitions: 3 });
  await app.repliesTo(early.id);
  await app.ask(app.envelope('unknown'), { topic: fresh, partition: 2 });
  await worker.stop();
  expect(await kafka.endOffsets(fresh)).toEqual([0, 0, 1]);
  expect(await kafka.endOffsets(deadLetterTopic)).toEqual([1]);
  expect(await kafka.committedOffsets(namespace, old)).toEqual([1]);
});

test('a stop past stopTimeoutMs aborts the handler, and the next worker makes a second attempt', async () => {
  const hasty = await serveOnce('servers', { handlers }, { stopTimeoutMs: 10, abortGraceMs: 10 });
  const { data, runs } = script((ctx) => ctx.attempt > 1 || gate().opened);
  const reply = hasty.client.request(Act, data);
  await until(() => runs.length);
  await hasty.worker.stop();
  expect(runs[0].signal.aborted).toBe(true);
  await hasty.addWorker();
  expect((await reply).status).toBe(201);
  expect(runs.map(({ attempt }) => attempt)).toEqual([1, 2]);
});

test('a worker holds no more than maxHeldRecords, and works off the rest later', async () => {
  const small = await serveOnce('memory', { handlers }, { maxHeldRecords: 10 });
  const { open, opened } = gate();
  let most = 0;
  const { data, runs } = script(() => {
    most = Math.max(most, small.worker.status().held);
    return opened;
  });
  const replies = Array.from({ length: 100 }, () => small.client.request(Act, data));
  await until(() => runs.length >= 5);
  open();
  await Promise.all(replies);
  expect(most).toBeLessThanOrEqual(10);
});
