import { readdirSync } from 'node:fs';
import { startTestService } from 'behest/testing';
import { expect, onTestFinished, test } from 'vitest';
import { root } from '../../scripts/stack/paths.js';
import { removeFromServers } from '../support/service.js';
import { authority, clientCertificate, otherAuthority, secretFile, textOf } from './certificates.js';
import { redisRights } from './manual.js';
import { failureOf, Order, orders } from './orders.js';
import { LOGIN, secureRedis } from './secure-redis.js';

async function shop(settings = {}) {
  const app = orders();
  onTestFinished(() => removeFromServers(app.domain));
  const redis = await secureRedis(settings);
  await redis.allow(redisRights(app.namespace));
  return { app, redis, options: { redisUrl: `rediss://${LOGIN}@localhost:${redis.tlsPort}`, redisCa: authority.cert } };
}

test('over TLS, with exactly the rights in the manual, a worker remembers ids and values and gives its warnings', async () => {
  const { app, redis, options } = await shop({ appendonly: 'no', 'tls-auth-clients': 'yes' });
  const worker = await app.worker({ ...options, redisCert: clientCertificate.cert, redisKey: clientCertificate.key });
  const order = async (id) => (await worker.dispatch(Order, { name: 'kim' }, { id })).status;
  expect([await order('one'), await order('one'), await order('two')]).toEqual([201, 201, 422]);
  expect(app.runs).toEqual(['kim']);
  expect(await redis.call('ACL', 'LOG')).toEqual([]);
  expect(app.logs.join()).toContain('set appendonly yes');
  expect(app.logs.join()).not.toContain('s3cret');
});

test("the manual's rights and the start's check cover every command in the scripts", () => {
  const folder = `${root}/src/ledger/redis`;
  const scripts = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.lua'));
  const named = (pattern, files) => files.flatMap((name) => [...textOf(`${folder}/${name}`).matchAll(pattern)]);
  const used = new Set(
    named(/(?:redis\.p?call|on_hash|call_in_parts)\((?:BULK and )?'(\w+)'/g, scripts).map(([, command]) => command),
  );
  const checked = named(/\{ '([A-Z]+)'/g, ['rights.lua']).map(([, command]) => command);
  const granted = redisRights('').flatMap((rule) => (rule.startsWith('+') ? [rule.slice(1).toUpperCase()] : []));
  expect(checked).toEqual(expect.arrayContaining([...used]));
  expect(granted.sort()).toEqual([...checked, 'EVAL', 'EVALSHA', 'INFO'].sort());
});

test('a wrong certificate, login or right fails the start by name, and shows no secret', async () => {
  const { app, redis, options } = await shop();
  const here = `localhost:${redis.tlsPort}`;
  const expectFailure = async (changes, cause) => {
    const failure = await failureOf(app.worker({ ...options, ...changes }));
    expect.soft(failure).toMatch(cause);
    expect.soft(failure + app.logs).not.toContain('s3cret');
  };
  await expectFailure({ redisCa: otherAuthority.cert }, /set BEHEST_REDIS_CA/);
  await expectFailure({ redisCa: undefined }, /set BEHEST_REDIS_CA/);
  await expectFailure({ redisUrl: `rediss://${LOGIN}@127.0.0.1:${redis.tlsPort}` }, /does not match/);
  await expectFailure({ redisUrl: `rediss://orders:wrong-s3cret@${here}` }, /WRONGPASS.*password.*REDIS_URL/);
  await expectFailure({ redisUrl: `redis://${here}`, redisCa: undefined, connectTimeoutMs: 300 }, /needs rediss:/);
  await expectFailure({ redisCluster: true, redisUrl: `rediss://${here}` }, /not a Cluster, so unset/);
  await expectFailure({ namespace: 'other' }, /NOPERM.*keys.*docs\/reference\/connections.md/);
  await redis.allow([...redisRights(app.namespace), '-time', '-persist']);
  await expectFailure({}, /may not run TIME, PERSIST/);
  await redis.call('CONFIG', 'SET', 'tls-auth-clients', 'yes');
  await expectFailure({}, /set BEHEST_REDIS_CERT and BEHEST_REDIS_KEY/);
});

test('a hosted Redis that forbids INFO and CONFIG can be used', async () => {
  const { app, redis, options } = await shop();
  await redis.allow([...redisRights(app.namespace), '-info']);
  const worker = await app.worker(options);
  expect((await worker.dispatch(Order, { name: 'kim' })).status).toBe(201);
});

test('a certificate file that is replaced counts from the next connection', async () => {
  const { app, redis, options } = await shop();
  const worker = await app.worker({ ...options, redisCa: secretFile('ca', textOf(authority.cert)) });
  secretFile('ca', textOf(otherAuthority.cert));
  await redis.call('CLIENT', 'KILL', 'USER', 'orders');
  const waiting = worker.dispatch(Order, { name: 'kim' }, { timeoutMs: 60_000 });
  await expect.poll(() => app.logs.join()).toMatch(/certificate.*waiting for Redis/);
  secretFile('ca', textOf(authority.cert));
  expect((await waiting).status).toBe(201);
});

test('the test kit reaches and erases a Redis with TLS', async () => {
  const { app, redis, options } = await shop();
  await redis.allow(['~behest_test_*', '+@all']);
  const kit = await startTestService(app.service, { stores: 'real', ...options, connectTimeoutMs: 60_000 });
  expect((await kit.dispatch(Order, { name: 'kim' })).status).toBe(201);
  expect(await redis.call('DBSIZE')).toBeGreaterThan(0);
  await kit.stop();
  expect(await redis.call('DBSIZE')).toBe(0);
});
