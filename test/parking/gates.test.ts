// Outages, limits and pauses, as senders and operators meet them.
import { defineEventHandler, defineService, unavailable } from 'behest';
import { startTestService } from 'behest/testing';
import { describe, expect, it, vi } from 'vitest';
import { listPausesAndOutages, pauseRequests, resumeRequests } from '../../src/operations/pauses.js';
import { ServiceConnections } from '../../src/operations/service-connections.js';
import { behest, behestOnTerminal, jsonLines, project } from '../cli/behest.js';
import { Add, Added, adding } from '../sourcing/tally.mjs';
import { BACKENDS, type Deployment, gate, redisUrl, serveOnce, summaryOf, until } from '../support/service.js';
import { Charge, gatewayWith, names, Ping } from './gateway.js';

const HOUR = 3_600_000;
const linesWith = (app: Deployment, text: string) => app.logs.filter((line) => line.includes(text));
const charge = (app: Deployment, name: string, more = {}, key = name) =>
  app.client.request(Charge, { name, ...more }, { key });
const statusesOf = async (replies) => [...new Set((await Promise.all(replies)).map(summaryOf))];

/** A folder whose `service.mjs` names the service to the command line. */
const projectOf = (app: Deployment) =>
  project({
    'service.mjs': `import { defineCommand, defineService, handle } from 'behest'; import { z } from 'zod';
      const handlers = [handle(defineCommand('charge', { input: z.object({}) }), { run() {} })];
      export default defineService({ identity: ${JSON.stringify(app.address)}, handlers });`,
  });

function operatorOf(app: Deployment, atEnd): ServiceConnections {
  const connections = new ServiceConnections(app.service, { ...app.connection, redisUrl: redisUrl() });
  atEnd(() => connections.close());
  return connections;
}

describe.concurrent.each(BACKENDS)('on %s', (backend) => {
  it.for([
    { how: 'unavailable', ...gatewayWith() },
    { how: 'a breaker', ...gatewayWith({ breaker: { after: 3 } }, () => new Error('the gateway answered 503')) },
  ])('two workers ride out an outage with $how', async ({ gateway, handlers }, { onTestFinished }) => {
    const app = await serveOnce(backend, { handlers }, { concurrency: 8, metrics: true }, onTestFinished);
    const other = await app.addWorker();
    gateway.isUp = false;
    const sent = names(120);
    const replies = sent.map((name, place) => charge(app, name, {}, `key-${place % 40}`));
    await until(() => other.status().outages.length > 0 && app.worker.status().outages.length > 0);
    expect(other.status()).toMatchObject({
      ready: true,
      outages: [{ request: 'charge', cause: expect.stringContaining('the gateway answered 503') }],
    });
    expect(await other.metrics()).toMatch(/^behest_request_unavailable\{.*request="charge".*\} 1$/m);
    expect(summaryOf(await app.client.request(Ping, {}))).toBe('201');
    const operator = operatorOf(app, onTestFinished);
    await until(async () => (await listPausesAndOutages(operator)).outages[0].failed_probes >= 2);
    expect(gateway.calls.length).toBeLessThan(60);

    gateway.isUp = true;
    expect(await statusesOf(replies)).toEqual(['201']);
    const byKey = (list: string[]) => list.toSorted((one, next) => (+one % 40) - (+next % 40));
    expect(byKey(gateway.done)).toEqual(byKey(sent));
    expect(await app.deadLetterReasons('')).toEqual([]);
    expect(linesWith(app, 'an outage has begun')).toHaveLength(1);
    await until(() => other.status().outages.length === 0);
  });

  it('two workers share a limit, and a backlog of one value delays no other', async ({ onTestFinished }) => {
    const { gateway, handlers } = gatewayWith({ limit: { concurrency: 2, by: ({ shop }) => shop } });
    const app = await serveOnce(backend, { handlers }, { concurrency: 4, maxHeldRecords: 20 }, onTestFinished);
    const other = await app.addWorker();
    const busy = gate();
    gateway.latency = (name) => name !== 'small' && busy.opened;
    // Both spellings are one value once they are validated.
    const replies = names(60).map((name) => charge(app, name, { shop: +name % 2 ? 'big' : ' big ' }));
    await until(() => gateway.running === 2);
    for (const worker of [app.worker, other])
      expect(summaryOf(await worker.dispatch(Charge, { name: 'in place', shop: 'big' }))).toBe('429 TooManyRequests');
    expect(summaryOf(await charge(app, 'small', { shop: 'small' }))).toBe('201');
    gateway.most = 0;
    busy.open();
    expect(await statusesOf(replies)).toEqual(['201']);
    expect(gateway.most).toBeLessThanOrEqual(2);
    expect(gateway.calls.map(({ attempt }) => attempt)).toEqual(Array(61).fill(1));
  });
});

describe.concurrent('a command that throws', () => {
  it('retryLater spends no attempt and keeps its key; fail is dead-lettered at once', async ({ onTestFinished }) => {
    const { gateway, handlers } = gatewayWith({ retry: { attempts: 2 }, breaker: { after: 1 } });
    const app = await serveOnce('memory', { handlers }, {}, onTestFinished);
    expect(await statusesOf([charge(app, 'a', { does: 'later' }, 'k'), charge(app, 'b', {}, 'k')])).toEqual(['201']);
    expect([gateway.done, gateway.attemptsOf('a')]).toEqual([
      ['a', 'b'],
      [1, 2, 3],
    ]);
    expect(app.logs.filter((line) => JSON.parse(line).level >= 40)).toEqual([]);

    const failed = await charge(app, 'lost', { does: 'fail' });
    expect([summaryOf(failed), gateway.attemptsOf('lost')]).toEqual(['500 Failed', [1]]);
    expect(JSON.stringify(failed)).not.toContain('merchant');
    expect(JSON.stringify((await app.deadLetterOf('lost')).headers)).toContain('does not know this merchant');
    expect((await charge(app, 'poor', { does: 'reject' })).status).toBe(400);
    expect(linesWith(app, 'an outage has begun')).toEqual([]);
  });

  it('unavailable while others pass waits by itself, and is given up in the end', async ({ onTestFinished }) => {
    const { gateway, handlers } = gatewayWith();
    const app = await serveOnce('memory', { handlers }, { maxWaitMs: 4000 }, onTestFinished);
    const bad = charge(app, 'bad', { does: 'unavailable' });
    await until(() => app.worker.status().outages.length > 0);
    expect(summaryOf(await charge(app, 'good'))).toBe('201');
    expect(await bad).toMatchObject({
      status: 503,
      errors: [{ detail: expect.stringContaining('stayed unavailable') }],
    });
    expect(await app.deadLetterReasons('bad')).toEqual(['GaveUp']);
    expect(gateway.attemptsOf('bad').length).toBeGreaterThan(1);
    expect([linesWith(app, 'an outage has begun').length, app.worker.status().outages]).toEqual([1, []]);
  });

  it('under a breaker spends its attempts once another has passed, and a timeout stays final', async ({
    onTestFinished,
  }) => {
    const { handlers } = gatewayWith({ timeoutMs: 300, retry: { backoffMs: 200 } });
    const app = await serveOnce('memory', { handlers, breaker: { after: 3 } }, {}, onTestFinished);
    expect(summaryOf(await charge(app, 'slow', { does: 'hang' }))).toBe('504 HandlerTimeout');
    const bad = names(2, 'bad').map((name) => charge(app, name, { does: 'throw' }));
    await until(() => app.worker.status().outages.length > 0);
    expect(summaryOf(await charge(app, 'good'))).toBe('201');
    expect(await statusesOf(bad)).toEqual(['500 Failed']);
  });
});

describe.concurrent("by the test kit's clock", () => {
  async function kit(atEnd, { gateway, handlers }, more = {}) {
    const service = defineService({ identity: { domain: 'shop', context: 'orders' }, handlers, ...more });
    const app = await startTestService(service, { logLevel: 'silent', timeoutMs: 60_000 });
    atEnd(() => app.stop());
    return { app, gateway };
  }

  it('a command over its rate is turned away in place without an outcome', async ({ onTestFinished }) => {
    const middleware = [vi.fn((_, next) => next())];
    const { app, gateway } = await kit(onTestFinished, gatewayWith({ limit: { rate: 1, perMs: HOUR }, middleware }));
    expect((await app.dispatch(Charge, { name: 1 })).status).toBe(422);
    expect((await app.dispatch(Charge, { name: 'first' })).status).toBe(201);
    expect(await app.dispatch(Charge, { name: 'next' }, { id: 'n' })).toMatchObject({
      status: 429,
      retryAfterMs: HOUR,
    });
    const post = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"name":"web"}' };
    const response = await app.worker.fetch(new Request('http://localhost/commands/charge', post));
    expect([response.status, response.headers.get('retry-after')]).toEqual([429, '3600']);
    app.advance(HOUR);
    expect((await app.worker.fetch(new Request('http://localhost/commands/n'))).status).toBe(404);
    expect((await app.dispatch(Charge, { name: 'next' }, { id: 'n' })).status).toBe(201);
    expect([gateway.attemptsOf('next'), middleware[0].mock.calls.length]).toEqual([[1], 2]);
  });

  it('nothing probes before retryAfterMs', async ({ onTestFinished }) => {
    const down = () => unavailable('closed for an hour', { retryAfterMs: HOUR });
    const { app, gateway } = await kit(onTestFinished, gatewayWith({}, down));
    gateway.isUp = false;
    expect(await app.dispatch(Charge, { name: 'a' }, { id: 'a' })).toMatchObject({ status: 503, retryAfterMs: HOUR });
    gateway.isUp = true;
    app.advance(HOUR - 2000);
    expect(await app.dispatch(Charge, { name: 'b' })).toMatchObject({ status: 503, retryAfterMs: 2000 });
    app.advance(2000);
    expect((await app.dispatch(Charge, { name: 'a' }, { id: 'a' })).status).toBe(201);
    expect([gateway.attemptsOf('a'), gateway.attemptsOf('b')]).toEqual([[1, 2], []]);
  });

  it("a subscription's command waits out a limit", async ({ onTestFinished }) => {
    const statuses: number[] = [];
    const bill = defineEventHandler('bill', {
      events: [Added],
      run: async (_, ctx) => void statuses.push((await ctx.dispatch(Charge, { name: 'billed' })).status),
    });
    const { gateway, handlers } = gatewayWith({ limit: { rate: 1, perMs: HOUR } });
    const { app } = await kit(
      onTestFinished,
      { gateway, handlers: [...handlers, adding()] },
      { subscriptions: [bill] },
    );
    await app.dispatch(Charge, { name: 'first' });
    await app.dispatch(Add, { tally: 't' });
    await expect(app.caughtUp({ timeoutMs: 1500 })).rejects.toThrow('not caught up');
    app.advance(HOUR);
    await until(() => statuses.length > 0);
    expect(statuses).toEqual([201]);
  });

  it('a command that waits for a rival leaves it the last permit', async ({ onTestFinished }) => {
    const options = { limit: { concurrency: 1 }, retry: { attempts: 2, backoffMs: 400 } };
    const { app, gateway } = await kit(onTestFinished, gatewayWith(options));
    const first = app.dispatch(Charge, { name: 'first', claim: 'x', does: 'throw' });
    await until(() => gateway.calls.length > 0);
    expect(summaryOf(await app.dispatch(Charge, { name: 'second', claim: 'x' }))).toBe('201');
    expect(summaryOf(await first)).toBe('500 Failed');
  });

  it('a probe that waits for a rival lets the rival probe', async ({ onTestFinished }) => {
    const { app, gateway } = await kit(onTestFinished, gatewayWith());
    gateway.isUp = false;
    await app.dispatch(Charge, { name: 'holder', claim: 'x' }, { delayMs: 1 });
    app.advance(1);
    await until(() => app.worker.status().outages.length > 0);
    gateway.isUp = true;
    app.advance(200);
    const rival = app.dispatch(Charge, { name: 'rival', claim: 'x' }, { timeoutMs: 30_000 });
    await until(() => {
      app.advance(1000);
      return gateway.done.length > 0;
    });
    expect(gateway.done).toEqual(['holder']);
    expect((await rival).ok).toBe(false);
  });

  it('bad commands that fail sooner than good ones pass are no outage', async ({ onTestFinished }) => {
    const { app, gateway } = await kit(onTestFinished, gatewayWith());
    const slow = gate();
    gateway.latency = () => slow.opened;
    const replies = (['unavailable', undefined, 'unavailable', undefined] as const).map((does) =>
      app.dispatch(Charge, { name: 'any', does }),
    );
    await Promise.all([replies[0], replies[2]]);
    slow.open();
    expect((await Promise.all(replies)).map(({ status }) => status)).toEqual([503, 201, 503, 201]);
    expect(app.worker.status().outages).toEqual([]);
    expect((await app.dispatch(Charge, { name: 'next' })).status).toBe(201);
  });

  it('a by that throws or is async fails its command and no other', async ({ onTestFinished }) => {
    const by = ({ shop }) => (shop === 'async' ? Promise.resolve(shop) : shop.length);
    const { app } = await kit(onTestFinished, gatewayWith({ limit: { concurrency: 1, by }, retry: { attempts: 1 } }));
    const replies = [undefined, 'async', 'fine'].map((shop) => app.dispatch(Charge, { name: 'a', shop }));
    expect((await Promise.all(replies)).map(summaryOf)).toEqual(['500 Failed', '500 Failed', '201']);
  });
});

it("the probe of a worker that is lost passes to another, and an operator can cut a probe's wait short", async ({
  onTestFinished,
}) => {
  const { gateway, handlers } = gatewayWith({}, () => unavailable('closed for an hour', { retryAfterMs: HOUR }));
  const app = await serveOnce('memory', { handlers }, {}, onTestFinished);
  const lost = await app.addWorker({ stopTimeoutMs: 1, abortGraceMs: 1 });
  gateway.isUp = false;
  await lost.dispatch(Charge, { name: 'first' });
  gateway.isUp = true;
  await resumeRequests(operatorOf(app, onTestFinished), ['charge']);
  await until(() => {
    lost.dispatch(Charge, { name: 'probe', does: 'hang' }).catch(() => {});
    return gateway.attemptsOf('probe').length > 0 && app.worker.status().outages.length > 0;
  });
  expect(summaryOf(await app.worker.dispatch(Charge, { name: 'second' }))).toBe('503 Unavailable');
  await lost.stop();
  expect(summaryOf(await charge(app, 'third'))).toBe('201');
  expect(gateway.attemptsOf('probe')).toEqual([1]);
});

it('behest resume says when it has made the probe of an outage due', async ({ onTestFinished }) => {
  const { gateway, handlers } = gatewayWith({}, () => unavailable('closed for an hour', { retryAfterMs: HOUR }));
  const app = await serveOnce('servers', { handlers }, {}, onTestFinished);
  const operator = operatorOf(app, onTestFinished);
  const cwd = projectOf(app);
  const resume = async () => (await behestOnTerminal(['resume', 'service.mjs', 'charge'], { cwd })).stdout;
  gateway.isUp = false;
  await app.worker.dispatch(Charge, { name: 'first' });
  await until(async () => (await listPausesAndOutages(operator)).outages.length > 0);
  expect(await resume()).toBe('charge has an outage, and its next probe is now due.\n');
  await pauseRequests(operator, ['charge']);
  expect(await resume()).toBe('Resumed charge. It has an outage, and its next probe is now due.\n');

  gateway.isUp = true;
  expect(summaryOf(await charge(app, 'probe'))).toBe('201');
  await until(async () => (await listPausesAndOutages(operator)).outages.length === 0);
  expect(await resume()).toBe('charge was not paused.\n');
});

describe.concurrent('a pause', () => {
  it('holds its commands and their keys through a restart and the loss of Redis', async ({ onTestFinished }) => {
    const { gateway, handlers } = gatewayWith();
    const app = await serveOnce('servers', { handlers }, {}, onTestFinished);
    const cwd = projectOf(app);
    const run = async (...args: string[]) => jsonLines((await behest([...args, '--json'], { cwd })).stdout)[0];
    const paused = await run('pause', 'service.mjs', 'charge', '--reason', 'moving');
    expect(paused).toMatchObject({ paused: [{ request: 'charge', reason: 'moving', changed: true }] });
    await until(() => app.worker.status().pauses.length > 0);
    expect(app.worker.status().ready).toBe(true);
    expect(summaryOf(await app.worker.dispatch(Charge, { name: 'in place' }))).toBe('503 Unavailable');
    const replies = [charge(app, 'a', {}, 'k'), app.client.request(Ping, {}, { key: 'k' }), charge(app, 'b', {}, 'k')];
    const expired = app.client.request(Charge, { name: 'expired' }, { ttlMs: 2000 });
    expect(summaryOf(await expired)).toBe('408 Timeout');

    await app.worker.stop();
    await app.loseRedis();
    const next = await app.addWorker();
    expect(next.status().pauses).toMatchObject([{ request: 'charge', reason: 'moving' }]);
    expect(summaryOf(await app.client.request(Ping, {}))).toBe('201');
    expect(gateway.calls).toEqual([]);
    expect(await run('resume', 'service.mjs', 'charge')).toEqual({
      resumed: [{ request: 'charge', changed: true, probe_due: false }],
    });
    expect(await statusesOf(replies)).toEqual(['201']);
    expect(gateway.calls).toMatchObject([
      { name: 'a', attempt: 1 },
      { name: 'b', attempt: 1 },
    ]);
  });

  it('is kept in memory where nothing is parked, and a misspelt request is refused', async ({ onTestFinished }) => {
    const { gateway, handlers } = gatewayWith();
    const app = await serveOnce('memory', { handlers }, {}, onTestFinished);
    await app.worker.stop();
    const worker = await app.addWorker({ parking: 'off' });
    const operator = operatorOf(app, onTestFinished);
    await expect(pauseRequests(operator, ['charge', 'chrage'])).rejects.toThrow(/no request "chrage". It has charge/);
    expect(await resumeRequests(operator, ['charge'])).toEqual([
      { request: 'charge', changed: false, probe_due: false },
    ]);
    await pauseRequests(operator, ['charge']);
    await until(() => worker.status().pauses.length > 0);
    const reply = charge(app, 'a');
    await until(() => worker.status().held === 1);
    expect((await listPausesAndOutages(operator)).pauses).toMatchObject([{ request: 'charge', reason: null }]);
    expect(gateway.calls).toEqual([]);
    await resumeRequests(operator, ['charge']);
    expect(summaryOf(await reply)).toBe('201');
  });
});
