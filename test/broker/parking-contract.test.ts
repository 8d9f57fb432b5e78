// What parking needs of both brokers.
import { afterAll, describe, expect, test } from 'vitest';
import { MemoryBroker } from '../../src/broker/memory/memory-broker.js';
import type { Broker, Page } from '../../src/broker/port.js';
import { PlainKafka, uniqueName } from '../support/kafka.js';
import { connectKafka } from './connecting.js';
import { API, proxyKafka } from './proxy.js';
import { numbers, publish, publishAll } from './publishing.js';
import { join, LIMITS } from './reading.js';

const kafka = new PlainKafka();
afterAll(() => kafka.close());

const valuesOf = (page: Page) => page.records.map((record) => String(record.value));
const newName = () => kafka.deleteOnClose(`${uniqueName()}.parked`);

async function plainTopic(broker: Broker, partitions = 1) {
  const topic = kafka.deleteOnClose(uniqueName());
  await broker.ensureTopic(topic, partitions);
  return topic;
}

describe.each<[string, () => Promise<Broker>]>([
  ['the memory broker', async () => new MemoryBroker()],
  ['the Kafka broker', () => connectKafka()],
])('%s', (_, connect) => {
  test('reads from any offset, and tells the end at and past it', async () => {
    const broker = await connect();
    const place = { topic: await plainTopic(broker), partition: 0 };
    const read = (offset: number) => broker.read(place, offset, 1000, LIMITS);
    expect(await read(0)).toMatchObject({ records: [], next: 0, end: 0 });
    await publishAll(broker, place.topic, numbers(5));
    const page = await read(2);
    expect(valuesOf(page)).toEqual(['2', '3', '4']);
    expect(page).toMatchObject({ next: 5, end: 5, topicId: expect.any(String) });
    expect(await read(5)).toEqual({ records: [], next: 5, end: 5, topicId: page.topicId });
    expect(await read(99)).toEqual({ records: [], next: 99, end: 5, topicId: page.topicId });
  });

  test('gives a parking topic in small pages, to many readers at once, whatever the size of a record', async () => {
    const broker = await connect();
    const topic = newName();
    await broker.ensureCompactedTopic(topic, [await plainTopic(broker, 2)], true);
    const values = numbers(600).map((n) => n.padEnd(n === '300' ? 1_100_000 : 500));
    await Promise.all([0, 1, 2].map((partition) => publishAll(broker, topic, values, { key: 'k', partition })));
    const places = [0, 1, 2].flatMap((partition) => [7, 300, 599].map((offset) => ({ partition, offset })));
    const check = async ({ partition, offset }) => {
      const { records } = await broker.read({ topic, partition }, offset, 1, LIMITS);
      expect(records[0]).toMatchObject({ partition, offset });
      expect(String(records[0].value)).toBe(values[offset]);
      expect(records.length).toBeLessThan(100);
    };
    await Promise.all(places.map(check));

    const scanned: string[] = [];
    for (let next = 0; next < values.length; ) {
      const page = await broker.read({ topic, partition: 1 }, next, 100_000, LIMITS);
      scanned.push(...valuesOf(page));
      next = page.next;
    }
    expect(scanned).toEqual(values);
  });

  test('refuses to read a topic or a partition that does not exist', async () => {
    const broker = await connect();
    const places = [
      { topic: uniqueName(), partition: 0 },
      { topic: await plainTopic(broker), partition: 1 },
    ];
    for (const result of await Promise.allSettled(places.map((place) => broker.read(place, 0, 1, LIMITS))))
      expect(result).toMatchObject({ reason: { name: 'Undeliverable', reason: 'missing' } });
  });

  test('creates and grows a compacted topic only when it is told to', async () => {
    const broker = await connect();
    const [topic, small, large] = [newName(), await plainTopic(broker, 1), await plainTopic(broker, 3)];
    const ensure = (forTopics: string[], create: boolean) => broker.ensureCompactedTopic(topic, forTopics, create);
    expect(await ensure([small], false)).toEqual({ partitions: 0, problem: expect.stringMatching(/does not exist/) });
    for (const found of await Promise.all([ensure([small], true), ensure([small], true)]))
      expect(found).toEqual({ partitions: 2, problem: undefined });
    expect((await ensure([small, large], false)).problem).toMatch(/has 2 partitions and needs 4/);
    for (const found of await Promise.all([ensure([small, large], true), ensure([large], true)]))
      expect(found).toEqual({ partitions: 4, problem: undefined });
    await publish(broker, topic, 'last', { key: 'k', partition: 3 });
  });

  test('counts the planned partitions only for a topic that does not exist yet', async () => {
    const broker = await connect();
    const problemFor = async (other: string) =>
      (await broker.ensureCompactedTopic(newName(), [other], false, 12)).problem;
    expect(await problemFor(newName())).toMatch('create it with 13 partitions');
    expect(await problemFor(await plainTopic(broker, 2))).toMatch('create it with 3 partitions');
  });

  test('names a topic that is not compacted', async () => {
    const broker = await connect();
    const found = await broker.ensureCompactedTopic(await plainTopic(broker, 2), [], true);
    expect(found).toEqual({ partitions: 2, problem: expect.stringMatching(/cleanup.policy=delete.*exactly compact/) });
  });

  test('tells a member whether the whole group sees parked commands', async () => {
    const broker = await connect();
    const topic = await plainTopic(broker, 2);
    const first = await join(broker, topic, { seesParked: true });
    expect(first.member.allSeeParked).toBe(true);
    const blind = await join(broker, topic, { group: first.group });
    await expect.poll(() => first.partitions).toHaveLength(1);
    expect([first.member.allSeeParked, blind.member.allSeeParked]).toEqual([false, false]);
    await blind.member.close();
    await expect.poll(() => first.partitions).toHaveLength(2);
    expect(first.member.allSeeParked).toBe(true);
  });
});

describe('Kafka', () => {
  test("gives a compacted topic room for the other topics' records, and segments that get compacted", async () => {
    const topic = newName();
    const commands = await kafka.createTopic({ config: { 'max.message.bytes': '5000000' } });
    await (await connectKafka()).ensureCompactedTopic(topic, [commands], true);
    const asked = { resources: [{ type: 2, name: topic }], includeSynonyms: false };
    const { configEntries } = (await (await kafka.admin()).describeConfigs(asked)).resources[0];
    expect(Object.fromEntries(configEntries.map((entry) => [entry.configName, entry.configValue]))).toMatchObject({
      'cleanup.policy': 'compact',
      'min.compaction.lag.ms': '3600000',
      'max.message.bytes': '5262144',
      'segment.ms': '14400000',
    });
  });

  test('does not take a topic that is compacted and also deleted by age', async () => {
    const topic = await kafka.createTopic({ config: { 'cleanup.policy': 'compact,delete' } });
    expect((await (await connectKafka()).ensureCompactedTopic(topic, [], true)).problem).toMatch('compact,delete');
  });

  test('reads from the start of a partition whose first records are gone, in a group too', async () => {
    const [broker, topic] = await Promise.all([connectKafka(), kafka.createTopic()]);
    await publishAll(broker, topic, numbers(5));
    await kafka.deleteRecords(topic, 3);
    expect(valuesOf(await broker.read({ topic, partition: 0 }, 0, 1000, LIMITS))).toEqual(['3', '4']);
    await kafka.deleteRecords(topic, 5);
    expect(await broker.read({ topic, partition: 0 }, 0, 1000, LIMITS)).toMatchObject({ records: [], next: 5, end: 5 });
    const reading = await join(broker, topic);
    await expect.poll(() => reading.feeds[0].position).toBe(5);
  });

  test('has reads and impatient records wait out an outage of all its brokers', async () => {
    const [proxy, topic] = await Promise.all([proxyKafka(), kafka.createTopic()]);
    const broker = await connectKafka(proxy.brokers);
    await publish(broker, topic, 'before', { impatient: true });
    // First its only broker is slow to take the record, and then it is away.
    proxy.silence(API.produce);
    const lookups = proxy.sent(API.metadata).length;
    const sent = publish(broker, topic, 'during', { impatient: true });
    await expect.poll(() => proxy.sent(API.metadata).length).toBeGreaterThan(lookups + 6);
    proxy.disconnect();
    const read = broker.read({ topic, partition: 0 }, 0, 1, LIMITS);
    await expect.poll(() => broker.warnings).toContain('waiting for Kafka');
    // The outage has lasted a second, and the first attempt after it fails too.
    proxy.refuseOnce(API.produce);
    proxy.reconnect();
    await sent;
    expect(valuesOf(await read)[0]).toBe('before');
  });

  test('tells a topic that was made again by its id', async () => {
    const [broker, topic] = await Promise.all([connectKafka(), kafka.createTopic()]);
    await publish(broker, topic, 'old');
    const before = await broker.read({ topic, partition: 0 }, 0, 1, LIMITS);
    await kafka.deleteTopic(topic);
    await kafka.createTopic({ topic });
    await publish(broker, topic, 'new');
    const after = await broker.read({ topic, partition: 0 }, 0, 1, LIMITS);
    expect(valuesOf(after)).toEqual(['new']);
    expect(after.topicId).not.toBe(before.topicId);
  });
});
