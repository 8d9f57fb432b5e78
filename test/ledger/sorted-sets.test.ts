import { describe, expect, test } from 'vitest';
import { RedisClock } from '../../src/ledger/redis/redis-clock.js';
import { startingWith } from '../../src/ledger/sorted-sets.js';
import { connected, STORES } from './stores.js';

const ALL = { ...startingWith(''), limit: Infinity };

describe.for(STORES)('sorted sets $name', ({ fixture }) => {
  async function open() {
    const namespace = fixture();
    const store = await connected(namespace);
    const key = `${namespace.namespace}:1:{0}:set`;
    return { store, key, call: (call) => store.sets.call(key, call) };
  }

  test('members are read and counted in the order of their bytes, and removed by prefix before others are added', async () => {
    const { store, key, call } = await open();
    expect(await store.sets.whyUnusable(key)).toBeUndefined();
    await call({ add: ['b~', 'a"\\', 'b 1', 'Z', 'b', 'b', 'c1', 'c2'] });
    const read = [ALL, { ...startingWith('b'), limit: 2 }, { from: 'b', to: 'b~', limit: 9 }, { ...ALL, limit: 0 }];
    const count = [ALL, startingWith('x'), { from: 'c', to: 'a' }];
    expect(await call({ remove: ['c', 'x'], add: ['c2'], read, count })).toEqual({
      version: '',
      read: [['Z', 'a"\\', 'b', 'b 1', 'b~', 'c2'], ['b', 'b 1'], ['b', 'b 1'], []],
      count: [6, 0, 0],
    });
  });

  test('a call with the wrong version does nothing, and one that is repeated only reads', async () => {
    const { call } = await open();
    const first = { version: { expected: '', next: '1' }, add: ['a'], read: [ALL], count: [ALL] };
    expect(await call(first)).toEqual({ version: '1', read: [['a']], count: [1] });
    expect(await call({ remove: [''], add: ['b'] })).toMatchObject({ version: '1' });
    expect(await call(first)).toEqual({ version: '1', read: [['b']], count: [1] });
    const stale = { ...first, version: { expected: '0', next: '2' }, clear: true };
    expect(await call(stale)).toEqual({ version: '1', read: [], count: [] });
    expect(await call({ ...stale, version: { expected: '1', next: '2' } })).toMatchObject({ version: '2', count: [1] });
    expect(await call({ clear: true, read: [ALL] })).toEqual({ version: '', read: [[]], count: [] });
  });

  test('a call may have thousands of members', async () => {
    const { call } = await open();
    const members = Array.from({ length: 9000 }, (_, index) => `m${(index * 7919) % 9000}.`);
    await call({ add: members });
    const { read } = await call({ remove: [...members.slice(0, 5000), 'm1'], read: [ALL] });
    const kept = members.slice(5000).filter((member) => !member.startsWith('m1'));
    expect(read).toEqual([kept.sort()]);
  });

  test("the clock is set, and is not ahead of the server's", async () => {
    const before = Date.now();
    const { store } = await open();
    expect(store.clock.now()).toBeGreaterThanOrEqual(before - 1);
    expect(store.clock.now()).toBeLessThanOrEqual(Date.now());
  });
});

test("Redis's clock follows the server and not this machine, and announces a jump either way", async () => {
  let time = 1_000_000;
  const clock = new RedisClock(async () => time);
  await clock.set();
  const jumps: number[] = [];
  clock.onJump(() => jumps.push(Math.round(clock.now() / 100_000)));
  for (time of [5_000_000, 2_000_000]) await clock.set();
  expect(jumps).toEqual([50, 20]);
});
