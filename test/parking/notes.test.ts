import { afterAll, describe, expect, test, vi } from 'vitest';
import { MemoryBroker } from '../../src/broker/memory/memory-broker.js';
import type { Broker } from '../../src/broker/port.js';
import { Keys } from '../../src/ledger/keys.js';
import { type Note, Notes } from '../../src/parking/notes.js';
import { createLog } from '../../src/telemetry/log.js';
import { connectKafka } from '../broker/connecting.js';
import { numbers, publish } from '../broker/publishing.js';
import { LIMITS } from '../broker/reading.js';
import { connected, redisNamespace, STORES, type StoreNamespace } from '../ledger/stores.js';
import { PlainKafka } from '../support/kafka.js';

const kafka = new PlainKafka();
afterAll(() => kafka.close());

async function setUp(broker: Broker, fixture: StoreNamespace) {
  const { namespace } = fixture;
  const { sets } = await connected(fixture);
  const topic = kafka.deleteOnClose(`${namespace}.parked`);
  await broker.ensureCompactedTopic(topic, [], true);
  const time = { now: 1000 };
  const log = createLog('silent');
  const open = () => new Notes({ broker, sets, namespace, log, clock: { now: () => time.now } });
  const key = new Keys(namespace).notes;
  const members = async () => (await sets.call(key, { count: [{ from: 'A', to: '~' }] })).count[0];
  return { broker, topic, time, log, open, notes: open(), members, loseRedis: () => sets.call(key, { clear: true }) };
}

function listen(notes: Notes, kind: string): Note[] {
  const heard: Note[] = [];
  notes.onApply(kind, async (some) => void heard.push(...some));
  return heard;
}

describe.each([
  ['in memory', async () => setUp(new MemoryBroker(), STORES[0].fixture())],
  ['on Kafka and Redis', async () => setUp(await connectKafka(), redisNamespace())],
])('%s', (_, start) => {
  test('notes with any name and value are put, replaced and removed, and outlive the loss of Redis', async () => {
    const { notes, open, loseRedis } = await start();
    const names = ['', 'a', 'a b', 'a" zzzzzzzzz ', 'ü\n\x7f🙂\ud800', '\\'];
    await Promise.all(names.map((name) => notes.put('pause', name, 'first')));
    await Promise.all(names.map((name) => notes.put('pause', name, { name })));
    await Promise.all([notes.put('pause', 'gone', 1), notes.put('pause', 'gone', null), notes.put('pauses', 'a', 0)]);
    const check = async (reader: Notes) => {
      for (const name of names) expect(await reader.get('pause', name)).toEqual({ name });
      expect([await reader.get('pause', 'gone'), await reader.get('pauses', 'a')]).toEqual([undefined, 0]);
      expect((await reader.list('pause')).map((note) => note.name).sort()).toEqual(names.toSorted());
    };
    await check(open());
    await loseRedis();
    await check(notes);
  });

  test('a listener hears each note once, and again after a loss, even if another process rebuilt the mirror', async () => {
    const { notes: operator, open, loseRedis } = await start();
    const worker = open();
    const heard = listen(worker, 'cancel');
    const names = numbers(2500);
    await Promise.all(names.map((name) => operator.put('cancel', name, 'x'.repeat(50))));
    await Promise.all([worker.catchUp(), worker.catchUp()]);
    expect(heard.splice(0).map((note) => note.name)).toEqual(names);

    const later = open();
    const heardLater = listen(later, 'cancel');
    await later.catchUp();
    expect(heardLater).toEqual([]);

    await loseRedis();
    const lists = await Promise.all([operator.list('cancel'), open().list('cancel')]);
    expect(lists.map((list) => list.length)).toEqual([2500, 2500]);
    await worker.catchUp();
    expect(heard.map((note) => note.name)).toEqual(names);
  });

  test('an expired note is gone, and its tombstone spares the note that took its place', async () => {
    const { notes, broker, topic, time, members, loseRedis } = await start();
    await Promise.all([notes.put('cancel', 'once', 1, 2000), notes.put('cancel', 'twice', 1, 2000)]);
    await notes.put('cancel', 'twice', 2, 5000);
    time.now = 2000;
    expect(await notes.get('cancel', 'once')).toBeUndefined();
    await notes.sweep();
    const { records } = await broker.read({ topic, partition: 0 }, 3, 10_000, LIMITS);
    expect(records.map((record) => record.value)).toEqual([null, null]);
    expect(await notes.get('cancel', 'twice')).toBe(2);
    await loseRedis();
    expect(await notes.list('cancel')).toEqual([{ kind: 'cancel', name: 'twice', value: 2, expiresAt: 5000 }]);
    time.now = 5000;
    await notes.sweep();
    expect(await members()).toBe(0);
  });
});

test('a listener that fails is told again', async () => {
  const { notes } = await setUp(new MemoryBroker(), STORES[0].fixture());
  const listener = vi.fn(async () => {}).mockRejectedValueOnce(new Error('not now'));
  notes.onApply('cancel', listener);
  await expect(notes.put('cancel', 'a', 1)).rejects.toThrow('not now');
  await notes.catchUp();
  expect(listener.mock.calls).toMatchObject([[[{ name: 'a' }]], [[{ name: 'a' }]]]);
});

test('records that Behest did not write are ignored, with one warning', async () => {
  const { notes, broker, topic, log } = await setUp(new MemoryBroker(), STORES[0].fixture());
  const warn = vi.spyOn(log, 'warn');
  await notes.put('pause', 'a', 1);
  const keys = [null, 'pause', 'behest-note-2 pause "a" zzzzzzzzz', 'behest-note-1 pause "\\u0061" zzzzzzzzz'];
  for (const key of keys) await publish(broker, topic, '2', { key, partition: 0 });
  await publish(broker, topic, '{', { key: 'behest-note-1 pause "a" zzzzzzzzz', partition: 0 });
  await notes.catchUp();
  expect(await notes.list('pause')).toMatchObject([{ name: 'a', value: 1 }]);
  expect(warn).toHaveBeenCalledOnce();
});

test('the mirror follows a topic that was made again', async () => {
  const { notes, broker, topic } = await setUp(await connectKafka(), redisNamespace());
  await notes.put('pause', 'old', 1);
  await kafka.deleteTopic(topic);
  await broker.ensureCompactedTopic(topic, [], true);
  await notes.put('pause', 'new', 1);
  expect(await notes.list('pause')).toMatchObject([{ name: 'new' }]);
});
