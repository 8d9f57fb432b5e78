// What operators see of parked commands, and do about them. These tests build on each other.
import { retryLater } from 'behest';
import { expect, test } from 'vitest';
import { inspect } from '../../src/operations/inspect.js';
import { readStatus } from '../../src/operations/status.js';
import { indexKey, indexName } from '../../src/parking/index-layout.js';
import { samplesIn } from '../observe/scrape.js';
import { at } from '../parking/support.js';
import { step } from '../sourcing/tally.mjs';
import { sharedRedisUrl, withRedis } from '../support/redis.js';
import { serve, summaryOf } from '../support/service.js';
import { operator } from './operator.js';
import { SPECS } from './service.mjs';

const HOUR = 3_600_000;
const MANY = 1300;
const app = serve('servers', SPECS.waiting(), { metrics: true });
const ops = operator(app, 'waiting');
const statusOf = () => ops.withConnections(readStatus);
const inspected = async (id: string) =>
  (await ops.withConnections((connections) => inspect(connections, { id, limit: 10 }, () => {}))).commands[0];
const replyTo = async (id: string) => (await app.repliesTo(id, 1))[0].json;
const later = Date.now() + HOUR;
const iso = (time: number) => new Date(time).toISOString();
const starts: string[] = [];
let putOff = true;

test('status says when nothing is parked, and when each schedule is next', async () => {
  const { stdout, code } = await ops.onTerminal('status');
  expect(stdout).toMatch(/^yearly +pay +0 3 1 1 \* +UTC +- +\d{4}-01-01T03:00:00.000Z$/m);
  expect([stdout.includes('Nothing is parked'), code]).toEqual([true, 0]);
});

test('status, metrics and inspect tell what is parked, why and until when', async () => {
  const command = (id: string) => {
    const work = step(() => {
      starts.push(id);
      if (id === 'first' && putOff) throw retryLater(HOUR);
    });
    return app.envelope('plain', { id, data: { tally: 'one', step: work } });
  };
  await app.post(command('first'), { key: 'one' });
  const pay = (n: number) => ({ id: `pay-${n}`, data: { card: '4111-1111' }, ...at(later + n) });
  const secrets = { authentication_bearer: 's3cret-token' };
  const sent = Array.from({ length: MANY }, (_, n) => app.envelope('pay', { ...pay(MANY - 1 - n), ...secrets }));
  await Promise.all(sent.map((envelope) => app.post(envelope, { key: envelope.id })));
  await expect.poll(async () => (await statusOf()).parked.count).toBe(MANY + 1);
  await app.post(command('second'), { key: 'one' });

  await expect
    .poll(async () => (await statusOf()).parked)
    .toMatchObject({
      count: MANY + 2,
      due: 0,
      groups: [
        { request: 'pay', reason: 'delayed', count: MANY, next: iso(later) },
        { request: 'plain', reason: 'key', count: 1, next: null },
        { request: 'plain', reason: 'later', count: 1 },
      ],
    });
  const samples = samplesIn(await app.worker.metrics());
  const gauge = (name: string) =>
    samples.find((one) => one.name === name && one.labels.request === 'pay' && one.labels.reason === 'delayed').value;
  expect([gauge('behest_parked_commands'), gauge('behest_parked_due_commands')]).toEqual([MANY, 0]);
  expect(gauge('behest_parked_oldest_age_seconds')).toBeGreaterThan(0);
  expect(await inspected('pay-7')).toMatchObject({
    state: 'parked',
    parked: { reason: 'delayed', until: iso(later + 7) },
  });
  expect(await inspected('first')).toMatchObject({ state: 'parked', attempts: 1, parked: { reason: 'later' } });
});

test('list gives all partitions in order of time, filters them, and shows no secret', async () => {
  const [all, some] = await Promise.all([
    ops.run('parked list', ['--request', 'pay']),
    ops.onTerminal('parked list', ['--reason', 'key', '--reason', 'later', '--limit', '1']),
  ]);
  expect(all.lines.map(({ id }) => id)).toEqual(Array.from({ length: MANY }, (_, n) => `pay-${n}`));
  expect(all.lines[0]).toMatchObject({
    request: 'pay',
    reason: 'delayed',
    until: iso(later),
    key: 'pay-0',
    attempts: 0,
  });
  expect(all.lines[0].data).toHaveProperty('card');
  expect(all.stdout).not.toMatch(/4111-1111|s3cret/);
  expect(some.stdout).toMatch(/^ID +REQUEST .*\nfirst +plain +later +1 /);
  expect(some.stdout + some.stderr).toContain('only the first 1 are shown');
});

test("run ends a wait for a time, and never breaks a key's order", async () => {
  putOff = false;
  const { lines, code, stderr } = await ops.run('parked run', ['second', 'pay-0', 'first', 'nobody']);
  expect(lines).toMatchObject([{ id: 'second', why: 'NotTimed' }, { action: 'run' }, { action: 'run' }]);
  expect([code, stderr]).toEqual([2, expect.stringContaining('"nobody" is not parked')]);
  for (const id of ['pay-0', 'second']) expect(summaryOf(await replyTo(id))).toBe('201');
  expect(starts).toEqual(['first', 'first', 'second']);
});

test('without a worker, status counts what is due, and does not take a lost index for an empty one', async () => {
  const soon = Date.now() + 2000;
  await app.post(app.envelope('pay', { id: 'soon', data: { card: '' }, ...at(soon) }));
  await expect.poll(async () => (await inspected('soon'))?.state).toMatch(/parked|finished/);
  await app.worker.stop();
  // A busy machine may have run it already.
  const due = (await inspected('soon')).state === 'parked' ? 1 : 0;
  await expect.poll(async () => (await statusOf()).parked).toMatchObject({ count: MANY - 1 + due, due });

  const keys = [0, 1].map((partition) => indexKey(app.namespace, indexName(app.topic, partition)));
  await withRedis(sharedRedisUrl(), (redis) => redis.del(keys));
  const [status, list] = await Promise.all([statusOf(), ops.run('parked list')]);
  expect(status.parked.count).toBeNull();
  expect(status.problems).toContainEqual(expect.stringContaining('behind the parking topic'));
  expect(list).toMatchObject({ code: 1, lines: [], stderr: expect.stringContaining('more may be parked') });
  app.worker = await app.addWorker({ maxWaitMs: 100 });
  await expect.poll(async () => (await statusOf()).parked.count).toBe(MANY - 1);
});

test('cancel by a filter needs --yes, and then none is left', async () => {
  const [unasked, dry] = await Promise.all([
    ops.run('parked cancel', ['--request', 'pay']),
    ops.run('parked cancel', ['--dry-run']),
  ]);
  expect([unasked.code, unasked.stderr]).toEqual([1, expect.stringMatching(`${MANY - 1} parked commands.*--yes`)]);
  expect([dry.code, dry.lines.length, (await statusOf()).parked.count]).toEqual([0, MANY - 1, MANY - 1]);
  const { code, lines } = await ops.run('parked cancel', ['--request', 'pay', '--yes']);
  expect([code, lines.filter(({ action }) => action === 'cancel').length]).toEqual([0, MANY - 1]);
  expect(summaryOf(await replyTo('pay-9'))).toBe('410 Cancelled');
  await expect.poll(async () => (await statusOf()).parked).toEqual({ count: 0, unknown: null, due: 0, groups: [] });
});

test('a command that was given up can be replayed', async () => {
  let ready = false;
  const work = step(() => {
    if (!ready) throw retryLater(50);
  });
  await app.post(app.envelope('plain', { id: 'patient', data: { tally: 'two', step: work } }));
  expect(summaryOf(await replyTo('patient'))).toBe('503 GaveUp');
  ready = true;
  expect(await ops.replay('patient')).toBe('run');
  await expect.poll(() => inspected('patient')).toMatchObject({ state: 'finished', status: 201 });
});
