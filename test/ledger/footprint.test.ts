// The figures in docs/benchmarks.md: LEDGER_IDS=100000 npx vitest run test/ledger/footprint --reporter=verbose
import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { digest } from '../../src/ledger/keys.js';
import { ownRedis } from '../support/redis-server.js';
import { entryOf, finish, openLedger, settle, take } from './ledgers.js';
import { redisStore } from './stores.js';

const IDS = Number(process.env.LEDGER_IDS ?? 5000);
const AT_ONCE = 500;

const result = (): string => JSON.stringify({ user_id: randomUUID() });

test.for([
  { what: 'an id without a result', most: 250 },
  { what: 'an id with a result of 50 bytes', most: 300, body: result },
  { what: 'an authenticated id with a result of 50 bytes', most: 400, body: result, guarded: true },
  { what: 'an id and a value without an owner', most: 480, claim: () => ({}) },
  { what: 'an id and a value with a UUID as its owner', most: 720, claim: () => ({ owner: randomUUID() }) },
])('$what takes at most $most bytes in Redis', { timeout: 120_000 + IDS }, async (shape, { annotate }) => {
  const redis = await ownRedis({ appendonly: 'no' });
  const ledger = await openLedger({ namespace: 'conduit.accounts', store: () => redisStore(redis.url) });
  async function run(): Promise<void> {
    const id = randomUUID();
    const guard = shape.guarded ? { principal: digest('principal'), bearer: digest(id) } : undefined;
    const reservation = await ledger.reserve(entryOf(id, { guard }));
    if (shape.claim) await take(reservation, [{ field: 'name', value: id, ...shape.claim() }]);
    const outcome = { status: 201, time: Date.now(), body: shape.body?.() ?? 'null' };
    await (shape.claim ? finish(reservation, outcome) : settle(reservation, outcome));
  }
  async function usedAfter(count: number): Promise<number> {
    for (let done = 0; done < count; done += AT_ONCE) await Promise.all(Array.from({ length: AT_ONCE }, run));
    // The read queues behind the last writes.
    await ledger.outcomeOf(entryOf('none'));
    return Number(/^used_memory:(\d+)/m.exec(String(await redis.call('INFO', 'memory')))?.[1]);
  }

  // The first round loads the scripts and grows Redis's buffers.
  const before = await usedAfter(AT_ONCE);
  const bytes = Math.round(((await usedAfter(IDS)) - before) / IDS);
  await annotate(`${bytes} bytes`);
  expect(bytes).toBeLessThanOrEqual(shape.most);
});
