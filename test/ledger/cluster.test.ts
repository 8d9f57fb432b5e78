import { handle, retryLater, unavailable } from 'behest';
import { memoryBackend } from 'behest/testing';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { storedClaim } from '../../src/ledger/claim-names.js';
import { idDigest, Keys } from '../../src/ledger/keys.js';
import type { ClaimCall } from '../../src/ledger/port.js';
import { swapByTag } from '../../src/ledger/redis/by-tag.js';
import { clusterStore } from '../connections/cluster-store.js';
import { failureOf, Order, orders } from '../connections/orders.js';
import { withRedis } from '../support/redis.js';
import { ownRedis } from '../support/redis-server.js';
import { resultOf, serveOnce, summaryOf } from '../support/service.js';
import { DONE, entryOf, finish, HOUR_MS, openLedger, take } from './ledgers.js';

const keys = new Keys('shop');

/** One node that serves every slot, and so refuses only a call whose keys are in two. */
async function cluster() {
  const node = await ownRedis({ 'cluster-enabled': 'yes', 'cluster-announce-ip': '127.0.0.1' });
  await node.call('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383);
  await expect.poll(() => node.call('CLUSTER', 'INFO'), { interval: 100 }).toContain('cluster_state:ok');
  return node;
}

test('batches over many hash tags and tenants run on a Redis Cluster, and no script leaves its slot', async () => {
  const node = await cluster();
  const digests = Array.from({ length: 2000 }, (_, index) => idDigest('', String(index)));
  const byTag = (tag: string) => digests.filter((digest) => digest[0] === tag).map((digest) => keys.id(digest));
  await expect(node.call('EVAL', 'return 1', 2, byTag('A')[0], byTag('B')[0])).rejects.toThrow('CROSSSLOT');

  const store = clusterStore(node.url);
  await store.connect();
  expect(new Set(digests.map((digest) => digest[0])).size).toBe(64);
  const write = { expected: '', lifeMs: HOUR_MS, settles: false };
  const swaps = digests.map((digest) => ({ ...write, key: keys.id(digest), next: digest }));
  expect(await store.swap(swaps)).toEqual(swaps.map(() => true));
  expect(await store.swap(swaps.map((swap) => ({ ...swap, next: '' })))).toEqual(digests);

  expect(await store.sets.whyUnusable(keys.notes)).toBeUndefined();
  const call = { version: { expected: '', next: '1' }, clear: true, add: ['a'], count: [{ from: 'a', to: 'b' }] };
  expect(await store.sets.call(keys.notes, call)).toMatchObject({ version: '1', count: [1] });

  const ledger = await openLedger({ namespace: 'shop', store: () => clusterStore(node.url) });
  const reservation = await ledger.reserve('x');
  expect(await take(reservation, [{ field: 'name', value: 'kim', owner: 'one' }])).toEqual([]);
  await finish(reservation);
  expect(await ledger.admitOne(entryOf('x'))).toMatchObject({ outcome: DONE });

  const space = keys.space('tenant');
  const [kim, lee, max] = ['kim', 'lee', 'max'].map((value) => storedClaim({ field: value, value, owner: 'one' }, ''));
  const calls: ClaimCall[] = [
    { op: 'add', space, claims: [kim, lee] },
    { op: 'add', space: keys.space('other'), claims: [max] },
    { op: 'take', space, hold: 'kept', claims: [max] },
    { op: 'stage', space, hold: 'kept', values: [kim] },
    { op: 'finish', space, hold: 'kept', keep: true },
    { op: 'drop', space, values: [lee] },
    { op: 'take', space, hold: 'open', claims: [kim] },
    { op: 'find', space, ids: [], index: max.index, owner: max.owner },
  ];
  expect((await store.claims(calls)).at(-1)).toEqual([[max.id, max.slot, max.owner]]);

  // Every kind of key is there, and all fall in the space's slot.
  const slots = await withRedis(node.url, async (redis) => {
    const made = await redis.keys(`${space}*`);
    expect(new Set(made.map((key) => key[space.length]))).toEqual(new Set('volh'));
    return Promise.all([space, ...made].map((key) => redis.cluster('KEYSLOT', key)));
  });
  expect(new Set(slots).size).toBe(1);
});

test('commands are delayed, parked, limited and cancelled on a Redis Cluster, and ride out an outage', async () => {
  const node = await cluster();
  const done: string[] = [];
  const handler = handle(Order, {
    limit: { name: 'gateway', rate: 1000, perMs: 1000, concurrency: 2 },
    unique: ({ name }) => [{ field: 'name', value: name }],
    run({ name }, { attempt }) {
      if (attempt === 1 && name === 'later') throw retryLater(1200);
      if (attempt === 1 && name === 'outage') throw unavailable('the gateway is down');
      done.push(name);
    },
  });
  const options = { redisUrl: node.url, redisCluster: true, partitions: 1 };
  const { client } = await serveOnce('servers', { handlers: [handler] }, options);
  const ask = async (name: string, more = {}) =>
    summaryOf(await client.request(Order, { name }, { id: name, key: 'k', ...more }));
  const replies = Promise.all([ask('never', { delayMs: HOUR_MS }), ask('later'), ask('outage'), ask('behind')]);
  expect(resultOf(await client.cancel('never'))).toEqual({ cancelled: true });
  expect(await replies).toEqual(['410 Cancelled', '201', '201', '201']);
  expect(await ask('delayed', { delayMs: 300 })).toBe('201');
  expect(done).toEqual(['later', 'outage', 'behind', 'delayed']);
});

test('a worker that takes a Cluster for one server does not start', async () => {
  const node = await cluster();
  expect(await failureOf(orders().worker({ redisUrl: node.url }))).toContain('set BEHEST_REDIS_CLUSTER=true');
});

test('a lone node that announces no address is named as the cause', async () => {
  const node = await ownRedis({ 'cluster-enabled': 'yes' });
  await node.call('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383);
  await expect(clusterStore(node.url, { connectTimeoutMs: 1 }).connect()).rejects.toThrow('cluster-announce-ip');
});

const batches = fc.array(
  fc.record({
    key: fc.tuple(fc.constantFrom(...'abc'), fc.nat(5)).map(([tag, id]) => `{${tag}}${id}`),
    settles: fc.boolean(),
    lane: fc.constantFrom('left', 'right', undefined),
    refused: fc.nat(9).map((chance) => chance === 0),
  }),
  { maxLength: 30, size: 'max' },
);

test('split by tag, no outcome leaves before the one ahead in its lane is stored, and none follows a refusal', () =>
  fc.assert(
    fc.asyncProperty(batches, fc.scheduler(), async (batch, scheduler) => {
      const swaps = batch.map((swap, index) => ({ ...swap, index, expected: '', next: 'new', lifeMs: 1 }));
      const answered = new Map();
      const call = async (part) => {
        expect(new Set(part.map(({ key }) => key[1])).size).toBe(1);
        for (const [place, { index, key, settles, lane }] of part.entries()) {
          const ahead = swaps.slice(0, index).filter((s) => s.key === key || (settles && s.settles && s.lane === lane));
          const inThisCall = part.slice(0, place).map((swap) => swap.index);
          expect(ahead.filter((swap) => !answered.has(swap.index) && !inThisCall.includes(swap.index))).toEqual([]);
        }
        await scheduler.schedule(Promise.resolve());
        let fenced = false;
        return part.map(({ index, next, settles, refused }) => {
          fenced ||= settles && refused;
          answered.set(index, next === '' || refused || (settles && fenced) ? `old ${index}` : true);
          return answered.get(index);
        });
      };
      const results = await scheduler.waitFor(swapByTag(swaps, call));
      expect(results).toEqual(swaps.map(({ index }) => answered.get(index)));
      for (const lane of ['left', 'right', undefined]) {
        const stored = swaps.filter((s) => s.settles && s.lane === lane).map(({ index }) => results[index] === true);
        expect(stored).toEqual(stored.toSorted().reverse());
      }
    }),
  ));

test("an outcome's lane is its record key, and commands without a key share none", async () => {
  const backend = memoryBackend();
  const swap = vi.spyOn(backend.store, 'swap');
  const worker = await orders().worker({ backend });
  const keysSent = ['one', 'one', 'two', undefined, undefined];
  await Promise.all(keysSent.map((key, index) => worker.dispatch(Order, { name: String(index) }, { key })));
  const lanes = swap.mock.calls.flatMap(([swaps]) => swaps.filter(({ settles }) => settles).map(({ lane }) => lane));
  expect(lanes).toHaveLength(5);
  expect(lanes.filter((lane) => lane === 'one')).toHaveLength(2);
  expect(new Set(lanes).size).toBe(4);
});
