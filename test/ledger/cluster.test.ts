import { expect, test } from 'vitest';
import { storedClaim } from '../../src/ledger/claim-names.js';
import { idDigest, Keys } from '../../src/ledger/keys.js';
import type { ClaimCall } from '../../src/ledger/port.js';
import { withRedis } from '../support/redis.js';
import { ownRedis } from '../support/redis-server.js';
import { DONE, entryOf, finish, HOUR_MS, openLedger, take } from './ledgers.js';
import { redisStore } from './stores.js';

const keys = new Keys('shop');

/** One node that serves every slot, and so refuses only a call whose keys are in two. */
async function cluster() {
  const node = await ownRedis({ 'cluster-enabled': 'yes' });
  await node.call('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383);
  await expect.poll(() => node.call('CLUSTER', 'INFO'), { interval: 100 }).toContain('cluster_state:ok');
  return node;
}

test('every script runs on a Redis Cluster node when a call keeps to one hash tag', async () => {
  const node = await cluster();
  const digests = Array.from({ length: 2000 }, (_, index) => idDigest('', String(index)));
  const byTag = (tag: string) => digests.filter((digest) => digest[0] === tag).map((digest) => keys.id(digest));
  await expect(node.call('EVAL', 'return 1', 2, byTag('A')[0], byTag('B')[0])).rejects.toThrow('CROSSSLOT');

  const store = redisStore(node.url);
  await store.connect();
  const tags = new Set(digests.map((digest) => digest[0]));
  expect(tags.size).toBe(64);
  for (const tag of tags) {
    const swaps = byTag(tag).map((key) => ({ key, expected: '', next: 'R', lifeMs: HOUR_MS, settles: false }));
    expect(await store.swap(swaps)).toEqual(swaps.map(() => true));
  }

  // A ledger that makes one call at a time keeps to one tag.
  const ledger = await openLedger({ namespace: 'shop', store: () => redisStore(node.url) });
  const reservation = await ledger.reserve('x');
  expect(await take(reservation, [{ field: 'name', value: 'kim', owner: 'one' }])).toEqual([]);
  await finish(reservation);
  expect(await ledger.admit(entryOf('x'))).toMatchObject({ outcome: DONE });

  const space = keys.space('tenant');
  const [kim, lee, max] = ['kim', 'lee', 'max'].map((value) => storedClaim({ field: value, value, owner: 'one' }, ''));
  const calls: ClaimCall[] = [
    { op: 'add', space, claims: [kim, lee] },
    { op: 'take', space, hold: 'kept', claims: [max] },
    { op: 'stage', space, hold: 'kept', values: [kim] },
    { op: 'finish', space, hold: 'kept', keep: true },
    { op: 'drop', space, values: [lee] },
    { op: 'take', space, hold: 'open', claims: [kim] },
    { op: 'find', space, ids: [], index: max.index, owner: max.owner },
  ];
  expect((await store.claims(calls)).at(-1)).toEqual([[max.id, max.slot, max.owner]]);

  // The claims script builds its keys from the space, and Redis 7.0 does not check where those fall.
  const slots = await withRedis(node.url, async (redis) => {
    const made = await redis.keys(`${space}*`);
    expect(new Set(made.map((key) => key[space.length]))).toEqual(new Set('volh'));
    return Promise.all([space, ...made].map((key) => redis.cluster('KEYSLOT', key)));
  });
  expect(new Set(slots).size).toBe(1);
});
