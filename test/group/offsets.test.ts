import kafkajs from 'kafkajs';
import { expect, onTestFinished, test } from 'vitest';
import { deploy, ids, oneAtATime } from '../support/deployment.js';
import { uniqueName } from '../support/kafka.js';

test('a partition is committed only up to its lowest unfinished offset', async () => {
  const group = await deploy({ partitions: 2 });
  await group.start('a');
  const all = ids('command', 10);
  const gates: Record<number, string> = { 3: 'third', 7: 'seventh' };
  await group.send(all.map((id, offset) => ({ id, partition: 0, gate: gates[offset] })));
  await group.answered(all.filter((_, offset) => !gates[offset]));
  // A commit on the other partition shows that the worker has had its chance to commit too much.
  await group.send([{ id: 'marker', partition: 1 }]);
  await expect.poll(() => group.committed(), { interval: 100 }).toEqual([3, 1]);

  group.open('third');
  await expect.poll(() => group.committed(), { interval: 100 }).toEqual([7, 1]);
  group.open('seventh');
  await expect.poll(() => group.committed(), { interval: 100 }).toEqual([10, 1]);
});

test('the gaps that transactions leave give no lag, and an aborted command never runs', async () => {
  const group = await deploy();
  await group.start('a');
  const producer = group.kafka.client.producer({
    transactionalId: uniqueName(),
    createPartitioner: kafkajs.Partitioners.DefaultPartitioner,
    retry: { initialRetryTime: 20, maxRetryTime: 500, retries: 200 },
  });
  onTestFinished(() => producer.disconnect());
  await producer.connect();
  for (const [index, ending] of (['commit', 'abort', 'commit', 'abort'] as const).entries()) {
    const transaction = await producer.transaction();
    await transaction.send({ topic: group.topic, messages: [group.message({ id: `${ending}-${index}` })] });
    await transaction[ending]();
  }
  // Each transaction takes an offset for its record and one for its marker.
  await expect.poll(() => group.committed(), { interval: 100 }).toEqual([8]);
  await group.answered(['commit-0', 'commit-2']);
  expect(group.runs().map(({ id }) => id)).toEqual(['commit-0', 'commit-2']);
});

test('a stalled key holds no more than maxHeldRecords, other partitions go on, and nothing stalls afterwards', async () => {
  const group = await deploy({ partitions: 2 });
  const worker = await group.start('a', { maxHeldRecords: 100 });
  const [stalled, others] = [ids('stalled', 1000), ids('other', 1000)];
  await group.send(stalled.map((id) => ({ id, partition: 0, key: 'stalled', gate: 'go' })));
  await group.running('stalled-0');
  await group.send(others.map((id) => ({ id, partition: 1 })));
  const seen: number[] = [];
  const answers = async () => {
    seen.push(await worker.held());
    return group.replies.length;
  };
  await expect.poll(answers).toBe(1000);
  expect(group.story(stalled)).toEqual(['start stalled-0']);

  group.open('go');
  await expect.poll(answers).toBe(2000);
  expect(Math.max(...seen)).toBeLessThanOrEqual(100);
  expect(group.story(stalled)).toEqual(oneAtATime(stalled));
  await group.drained();
});

test('a compressed batch past maxBatchBytes stops only its partition, by name, until the limit is raised', async () => {
  const group = await deploy({ partitions: 2 });
  const worker = await group.start('a', { maxBatchBytes: 100_000 });
  const producer = group.kafka.client.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner });
  onTestFinished(() => producer.disconnect());
  await producer.connect();
  await group.send([{ id: 'before', partition: 1 }]);
  const large = { ...group.message({ id: 'large', partition: 1 }), headers: { padding: ' '.repeat(200_000) } };
  await producer.send({ topic: group.topic, messages: [large], compression: kafkajs.CompressionTypes.GZIP });
  await group.send([{ id: 'after', partition: 1 }]);

  const named = expect.stringMatching(`offsets 1 to 1 of ${group.topic} partition 1 .*maxBatchBytes`);
  await expect.poll(() => worker.status()).toMatchObject({ ready: false, problems: [named] });
  await expect
    .poll(() => worker.logged('a partition has stopped'))
    .toMatchObject([{ level: 'error', topic: group.topic, partition: 1, cause: named }]);
  await group.send([{ id: 'beside', partition: 0 }]);
  await expect.poll(() => group.committed(), { interval: 100 }).toEqual([1, 1]);
  expect(group.runs().map(({ id }) => id)).toEqual(['before', 'beside']);
  expect(await worker.end('SIGTERM')).toBe(0);

  await group.start('b');
  expect(await group.answered(['large', 'after'])).toMatchObject([{ response: 201 }, { response: 201 }]);
  expect(await group.deadLetters()).toEqual([]);
});
