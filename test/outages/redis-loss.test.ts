// Redis goes back in time.
import { expect, onTestFinished, test } from 'vitest';
import { Keys } from '../../src/ledger/keys.js';
import { examineRedis } from '../../src/operations/doctor/redis.js';
import { ServiceConnections } from '../../src/operations/service-connections.js';
import { readStatus } from '../../src/operations/status.js';
import { behest } from '../cli/behest.js';
import { Order, orders } from '../connections/orders.js';
import { rentedRedis } from '../connections/rented-redis.js';
import { MODULE } from '../operate/operator.js';
import { keysOf } from '../support/redis.js';
import { ownRedis } from '../support/redis-server.js';
import { PATIENCE_MS, removeFromServers } from '../support/service.js';

const LOST = [expect.stringMatching(/^Redis has lost data/)];

async function shop(settings: Record<string, string> = {}) {
  const app = orders();
  onTestFinished(() => removeFromServers(app.domain));
  const redis = await ownRedis({ appendonly: 'no', ...settings });
  const options = { redisUrl: redis.url };
  const connections = new ServiceConnections(app.service, { ...options, logLevel: 'silent' });
  onTestFinished(() => connections.close());
  return {
    app,
    redis,
    connections,
    async start(more = {}) {
      const worker = await app.worker({ ...options, metrics: true, ...more });
      const order = async (name: string) => (await worker.dispatch(Order, { name }, { timeoutMs: PATIENCE_MS })).status;
      return Object.assign(worker, { order });
    },
    /** What `behest status` says of Redis. */
    reported: async () => (await readStatus(connections)).problems.filter((problem) => problem.includes('Redis')),
  };
}

test('an emptied Redis is reported everywhere and holds claims back, until an operator clears the loss', async () => {
  const { app, redis, connections, start, reported } = await shop();
  const worker = await start({ redisHoldClaimsAfterLoss: true });
  expect(await worker.order('kim')).toBe(201);
  expect(await worker.metrics()).toMatch(/^behest_redis_data_lost\S* 0$/m);

  await redis.call('FLUSHALL');
  const [rival, newcomer] = [worker.order('kim'), worker.order('lee')];
  await expect.poll(() => worker.status()).toMatchObject({ ready: true, problems: LOST });
  expect(app.logs.filter((line) => /"level":50.*Redis has lost data/.test(line))).toHaveLength(1);
  expect(await worker.metrics()).toMatch(/^behest_redis_data_lost\S* 1$/m);
  expect(await reported()).toEqual(LOST);
  expect(await examineRedis(connections)).toContainEqual(expect.objectContaining({ check: 'data', level: 'fail' }));

  const imported = await (await connections.claims()).import([{ field: 'name', value: 'kim' }]);
  expect(imported).toEqual({ imported: 1, taken: [] });
  expect(app.runs).toEqual(['kim']);
  const env = { DOMAIN: app.domain, REDIS_URL: redis.url };
  expect(await behest(['redis', 'clear-loss', MODULE], { env })).toMatchObject({ code: 1, stderr: /--yes/ });
  expect(await behest(['redis', 'clear-loss', MODULE, '--yes'], { env })).toMatchObject({ code: 0 });
  expect([await rival, await newcomer]).toEqual([422, 201]);
  expect([worker.status().problems, await reported()]).toEqual([[], []]);
});

test('a loss while no worker runs is found from Kafka, also a second one after the first was cleared', async () => {
  const { redis, connections, start, reported } = await shop();
  for (const name of ['kim', 'lee']) {
    const before = await start();
    expect([before.status().problems, await before.order(name)]).toEqual([[], 201]);
    await before.stop();
    await redis.call('FLUSHALL');
    expect(await reported()).toEqual(LOST);
    expect(await redis.call('DBSIZE')).toBe(0);
    // The first worker's new stamp must not hide the loss from the second.
    for (const _ of [1, 2]) {
      const after = await start();
      expect(after.status().problems).toEqual(LOST);
      await after.stop();
    }
    await (await connections.redis()).marks.clear();
  }
});

test('a restart and expired keys are no loss, but an older snapshot is', async () => {
  const { app, redis, start, reported } = await shop();
  const mark = new Keys(app.namespace).mark('A');
  const restart = () => redis.kill().then(redis.start);
  const first = await start();
  await first.order('kim');
  await first.stop();
  for (const key of await keysOf(app.namespace, redis.url))
    if (Number(await redis.call('PTTL', key)) >= 0) await redis.call('PEXPIRE', key, 1);
  await redis.call('SAVE');
  await restart();

  const worker = await start();
  expect([worker.status().problems, await reported()]).toEqual([[], []]);
  await redis.call('SAVE');
  const saved = await redis.call('HGETALL', mark);
  await worker.order('lee');
  await expect.poll(() => redis.call('HGETALL', mark)).not.toEqual(saved);
  await restart();
  await expect.poll(() => worker.status().problems).toEqual(LOST);
});

test.each(['another worker', 'an import'])('an idle worker notices the loss of what %s wrote', async (writer) => {
  const { redis, connections, start } = await shop();
  const idle = await start();
  await redis.call('SAVE');
  if (writer === 'an import') {
    await (await connections.claims()).import([{ field: 'name', value: 'kim' }]);
  } else {
    const other = await start();
    await other.order('kim');
    await other.stop();
  }
  // Each check is one HMGET. When a second has come, the first has told the worker of the writer's stamp.
  const checks = async () =>
    Number(/cmdstat_hmget:calls=(\d+)/.exec(String(await redis.call('INFO', 'commandstats')))[1]);
  const before = await checks();
  await expect.poll(checks).toBeGreaterThan(before + 1);
  await redis.kill().then(redis.start);
  await expect.poll(() => idle.status().problems).toEqual(LOST);
});

test('the loss of one shard is a loss', async () => {
  const { redis, start } = await shop();
  const worker = await start({ redisUrl: await rentedRedis({ shards: 'checked', lacks: ['CLUSTER'] }, redis.url) });
  await redis.call('EVAL', "redis.call('SELECT', 0) redis.call('FLUSHDB')", 0);
  await expect.poll(() => worker.status().problems).toEqual(LOST);
});

test('an idle worker on shards reads a few marks a second, and all in turn', async () => {
  const { app, redis, start } = await shop();
  const worker = await start({ redisUrl: await rentedRedis({ shards: 'checked', lacks: ['CLUSTER'] }, redis.url) });
  const startedAt = performance.now();
  await redis.call('CONFIG', 'RESETSTAT');
  const reads = async () =>
    Number(/cmdstat_hmget:calls=(\d+)/.exec(String(await redis.call('INFO', 'commandstats')))?.[1] ?? 0);
  // Nine reads take three looks, which are a second apart.
  await expect.poll(reads).toBeGreaterThan(8);
  expect(performance.now() - startedAt).toBeGreaterThan(1500);
  // This mark is not among the first that are read.
  await redis.call('DEL', new Keys(app.namespace).mark('N'));
  await expect.poll(() => worker.status().problems).toEqual(LOST);
});

test('evicted ids are a loss', async () => {
  const { app, redis, start } = await shop({ 'maxmemory-policy': 'volatile-lru' });
  const worker = await start();
  await worker.order('kim');
  await redis.call('CONFIG', 'SET', 'maxmemory', 1);
  await redis.call('CONFIG', 'SET', 'maxmemory', 0);
  expect(await redis.call('EXISTS', new Keys(app.namespace).mark('A'))).toBe(1);
  await expect.poll(() => worker.status().problems).toEqual([expect.stringMatching(/lost data \(it evicted keys/)]);
});
