import { expect, test, vi } from 'vitest';
import { Unreachable } from '../../../src/broker/port.js';
import { connectCluster, connectKafka } from '../../broker/connecting.js';
import { numbers, publish } from '../../broker/publishing.js';
import { LIMITS } from '../../broker/reading.js';
import { twoBrokers } from './two-brokers.js';

const cluster = twoBrokers();
vi.setConfig({ testTimeout: 300_000 });

test('impatient records are withdrawn from partitions without a leader or enough replicas, until those are back', async () => {
  const lacking = [
    await cluster.createTopic([2]),
    await cluster.createTopic([1, 2], [{ name: 'min.insync.replicas', value: '2' }]),
  ];
  const [healthy, moving] = [await cluster.createTopic([1]), await cluster.createTopic([2, 1])];
  const broker = await connectKafka([cluster.first]);
  const send = (topic: string, value: string) =>
    publish(broker, topic, value, { impatient: true }).then(
      () => 'stored',
      (error) => error,
    );
  const valuesIn = async (topic: string) =>
    (await broker.read({ topic, partition: 0 }, 0, 10_000, LIMITS)).records.map(({ value }) => String(value));
  for (const topic of [...lacking, moving]) expect(await send(topic, 'before')).toBe('stored');
  expect(await valuesIn(moving)).toEqual(['before']);

  await cluster.cutOffSecond();
  cluster.freezeSecond();
  const described = await connectCluster([cluster.first]);
  await expect.poll(() => described.describe(lacking[0])).toMatchObject({ leaders: [{ node: undefined }] });
  const patient = lacking.map((topic) => publish(broker, topic, 'patient'));
  for (const topic of lacking) {
    expect(await send(topic, 'first')).toBeInstanceOf(Unreachable);
    // These are refused before any timer or socket has had its turn.
    const next = Promise.all(numbers(100).map((n) => send(topic, n)));
    const answers = await Promise.race([next, new Promise(setImmediate)]);
    expect(answers).toEqual(numbers(100).map(() => expect.any(Unreachable)));
  }
  expect(await send(healthy, 'meanwhile')).toBe('stored');
  await publish(broker, moving, 'moved');
  expect(await valuesIn(moving), 'a read follows the leader').toEqual(['before', 'moved']);

  await cluster.mend();
  await Promise.all(patient);
  for (const topic of lacking) expect(await send(topic, 'after')).toBe('stored');
  expect([...new Set(await valuesIn(lacking[1]))]).toEqual(['before', 'patient', 'after']);
});

test('a partition with only impatient records becomes reachable again by itself', async () => {
  const topic = await cluster.createTopic([2]);
  const broker = await connectKafka([cluster.first]);
  const send = () => publish(broker, topic, 'reply', { impatient: true });
  await send();
  cluster.freezeSecond();
  await expect(send()).rejects.toThrow(`${topic} partition 0 takes no records`);
  await cluster.mend();
  await expect.poll(() => send().then(() => 'stored')).toBe('stored');
});
