// Redis as people rent it: each kind works, or is refused at the start by name.
import { expect, onTestFinished, test } from 'vitest';
import { indexOf, ownerName } from '../../src/ledger/claim-names.js';
import { idDigest, Keys } from '../../src/ledger/keys.js';
import { keysOf } from '../support/redis.js';
import { ownRedis } from '../support/redis-server.js';
import { PATIENCE_MS, removeFromServers } from '../support/service.js';
import { redisRights } from './manual.js';
import { failureOf, Order, orders } from './orders.js';
import { rentedRedis } from './rented-redis.js';

async function shop() {
  const app = orders();
  onTestFinished(() => removeFromServers(app.domain));
  return { app, redis: await ownRedis({ appendfsync: 'no' }) };
}

async function expectToWork(app: ReturnType<typeof orders>, redisUrl: string): Promise<void> {
  const worker = await app.worker({ redisUrl });
  const order = async (id: string, name: string) => (await worker.dispatch(Order, { name }, { id })).status;
  const names = Array.from({ length: 20 }, (_, index) => `name-${index}`);
  expect(await Promise.all(names.map((name) => order(name, name)))).toEqual(names.map(() => 201));
  for (const name of names) expect([await order(name, name), await order(`rival-${name}`, name)]).toEqual([201, 422]);
  expect(app.runs).toHaveLength(names.length);
  expect(worker.status().problems).toEqual([]);
}

test.for([
  { what: 'has only scripts', rules: { lacks: ['INFO', 'CONFIG', 'SELECT', 'HELLO', 'SCRIPT', 'CLIENT', 'MGET'] } },
  { what: 'shards behind one address', rules: { shards: 'checked', lacks: ['CLUSTER'] } },
] as const)('a worker runs on a strict server that $what', async ({ rules }) => {
  const { app, redis } = await shop();
  await expectToWork(app, await rentedRedis(rules, redis.url));
});

test('a server that cannot hold the ledger is refused by name', async () => {
  const { app, redis } = await shop();
  const failure = async (rules, path = '', more = {}) =>
    failureOf(app.worker({ redisUrl: (await rentedRedis(rules, redis.url)) + path, ...more }));
  expect.soft(await failure({ lacks: ['TIME'] })).toMatch(/may not run TIME/);
  expect.soft(await failure({ lacks: ['EVAL'] })).toMatch(/unknown command 'eval'.*runs Lua scripts/);
  expect.soft(await failure({ lacks: ['EVALSHA'] })).toMatch(/unknown command 'evalsha'/);
  expect.soft(await failure({ lacks: ['SELECT'] }, '/2')).toMatch(/take the database out of REDIS_URL/);
  expect.soft(await failure({ lacks: ['WAIT'] }, '', { redisReplicas: 1 })).toMatch(/unset BEHEST_REDIS_REPLICAS/);
  expect.soft(await failure({ shards: 'unchecked' })).toMatch(/a proxy that shards keys/);
  expect.soft(await failureOf(app.worker({ redisUrl: 'redis://:100%@127.0.0.1' }))).toMatch(/REDIS_URL as %25/);
});

test("a user without MGET and MSET works, and leaves nothing in Redis's ACL LOG", async () => {
  const { app, redis } = await shop();
  await redis.call('ACL', 'SETUSER', 'old', 'on', '>pass', ...redisRights(app.namespace), '-mget', '-mset');
  await expectToWork(app, redis.url.replace('//', '//old:pass@'));
  expect(await redis.call('ACL', 'LOG')).toEqual([]);
});

test('a user without sorted sets works without parking, and is told which rights it lacks', async () => {
  const { app, redis } = await shop();
  await redis.call('ACL', 'SETUSER', 'old', 'on', '>pass', ...redisRights(app.namespace), '-@sortedset', '-unlink');
  await expectToWork(app, redis.url.replace('//', '//old:pass@'));
  expect(app.logs.join()).toContain('give it +zadd +zrangebylex +zlexcount +zremrangebylex +unlink');
  expect(await redis.call('ACL', 'LOG')).toEqual([]);
});

test("a URL's parameters choose the database and the prefix of ids, and cannot change how answers are read", async () => {
  const { app, redis } = await shop();
  await expectToWork(app, `${redis.url}?db=3&keyPrefix=app:&stringNumbers=true`);
  const url = `${redis.url}/3`;
  expect(await keysOf(`app:${app.namespace}`, url)).toContain(
    `app:${new Keys(app.namespace).id(idDigest('', 'name-0'))}`,
  );
  expect(await keysOf(app.namespace, url)).toHaveLength(20);
  expect(app.logs.join()).toMatch(/"ignored":\["stringNumbers"\]/);
});

test('a right that is taken away is an error with its cause, not an outage, and the command goes on afterwards', async () => {
  const { app, redis } = await shop();
  const worker = await app.worker({ redisUrl: redis.url });
  await redis.call('ACL', 'SETUSER', 'default', '-mset');
  const waiting = worker.dispatch(Order, { name: 'kim' }, { timeoutMs: PATIENCE_MS });
  await expect.poll(() => worker.status().problems).toEqual([expect.stringMatching(/^Redis refuses.*give the user/)]);
  expect(app.logs.filter((line) => line.includes('"level":50'))).toEqual([expect.stringContaining('Redis refuses')]);
  await redis.call('ACL', 'SETUSER', 'default', '+mset');
  expect((await waiting).status).toBe(201);
  expect(app.logs.join()).not.toContain('waiting for Redis');
});

test('a key of another type is named, is left alone, and harms only the command that needs it', async () => {
  const { app, redis } = await shop();
  const worker = await app.worker({ redisUrl: redis.url });
  const keys = new Keys(app.namespace);
  const id = keys.id(idDigest('', 'odd'));
  await redis.call('RPUSH', id, 'foreign');
  const replies = await Promise.all(['odd', 'even'].map((name) => worker.dispatch(Order, { name }, { id: name })));
  expect(replies.map(({ status }) => status)).toEqual([500, 201]);
  expect(app.logs.join()).toContain('WRONGTYPE');
  expect(await redis.call('LRANGE', id, 0, -1)).toEqual(['foreign']);

  const list = `${keys.space('')}o${indexOf(ownerName('user-1'))}`;
  await redis.call('SET', list, 'foreign');
  const importing = worker.claims.import([{ field: 'name', value: 'kim', owner: 'user-1' }]);
  await expect.poll(() => worker.status().problems).toEqual([expect.stringContaining(`WRONGTYPE ${list}`)]);
  expect((await worker.dispatch(Order, { name: 'lee' })).status).toBe(201);
  await redis.call('DEL', list);
  expect(await importing).toMatchObject({ imported: 1 });
});
