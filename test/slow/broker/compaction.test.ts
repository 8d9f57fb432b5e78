import { afterAll, expect, test } from 'vitest';
import { connectKafka } from '../../broker/connecting.js';
import { numbers, publish } from '../../broker/publishing.js';
import { LIMITS } from '../../broker/reading.js';
import { PlainKafka } from '../../support/kafka.js';

const kafka = new PlainKafka();
afterAll(() => kafka.close());

test('reads pass over what Kafka has compacted away', { timeout: 300_000 }, async () => {
  const config = { 'cleanup.policy': 'compact', 'segment.ms': '100', 'min.cleanable.dirty.ratio': '0' };
  const topic = await kafka.createTopic({ config: { ...config, 'delete.retention.ms': '0' } });
  const broker = await connectKafka();
  const kept = ['100', '777'];
  await Promise.all(numbers(1000).map((key) => publish(broker, topic, key, { key })));
  for (const key of numbers(1000)) if (!kept.includes(key)) await publish(broker, topic, null, { key });
  const keysFrom = async (offset: number) => {
    const keys: string[] = [];
    for (let next = offset, end = Infinity; next < end; ) {
      const page = await broker.read({ topic, partition: 0 }, next, 1, LIMITS);
      expect(page.next).toBeGreaterThan(next);
      keys.push(...page.records.map(({ key }) => String(key)));
      ({ next, end } = page);
    }
    return keys.filter((key) => key !== 'roll');
  };
  // Only a new record closes a segment, and only closed ones are compacted.
  const afterRoll = () => publish(broker, topic, '', { key: 'roll' }).then(() => keysFrom(0));
  await expect.poll(afterRoll, { interval: 1000, timeout: 240_000 }).toEqual(kept);
  expect([await keysFrom(101), await keysFrom(778)]).toEqual([['777'], []]);
});
