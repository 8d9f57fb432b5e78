import { defineCommand, defineSchedule, defineService, handle } from 'behest';
import { startTestService } from 'behest/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { scheduleStatuses } from '../../src/operations/schedules.js';
import { ServiceConnections } from '../../src/operations/service-connections.js';
import { deleteNamespace } from '../support/redis.js';
import { PATIENCE_MS, redisUrl, resultOf, serveOnce, summaryOf, until } from '../support/service.js';

const HOUR = 3_600_000;
const Close = defineCommand('close', { input: z.object({ slot: z.coerce.date(), tenant: z.string().optional() }) });

function closing(schedule = {}, more = {}) {
  const runs: { slot: string; id: string; tenant?: string; principal?: string }[] = [];
  const close = handle(Close, {
    run: ({ slot }, { command, tenant, principal }) =>
      void runs.push({ slot: slot.toISOString().slice(0, 19), id: command.id, tenant, principal: principal?.id }),
  });
  const input = (slot: Date, tenant: string | undefined) => ({ slot, tenant });
  const schedules = [defineSchedule('nightly', { cron: '0 3 * * *', command: Close, input, ...schedule })];
  return { runs, spec: { handlers: [close], schedules, ...more } };
}

describe("by a test's clock", () => {
  async function start({ runs, spec }, options = {}) {
    const service = defineService({ identity: { domain: 'shop', context: 'books' }, ...spec });
    const now = new Date('2027-03-26T12:00:00Z');
    const running = await startTestService(service, { now, timeoutMs: PATIENCE_MS, logLevel: 'silent', ...options });
    onTestFinished(running.stop);
    const after = async (ms: number) => {
      running.advance(ms);
      await running.caughtUp();
      return runs.splice(0);
    };
    return { running, after };
  }

  test('a new schedule starts at its next slot, never early, and after a gap only the last missed slot runs', async () => {
    const { after } = await start(closing());
    expect(await after(15 * HOUR - 1)).toEqual([]);
    expect(await after(1)).toEqual([
      { slot: '2027-03-27T03:00:00', id: 'behest.schedule:nightly:2027-03-27T03:00:00.000Z' },
    ]);
    expect(await after(100 * HOUR)).toMatchObject([{ slot: '2027-03-31T03:00:00' }]);
  });

  test.each([
    ['2027-03-27T22:00:00Z', '2027-03-28T01:00:00'],
    ['2027-10-30T22:00:00Z', '2027-10-31T00:30:00'],
  ])('a daily time runs once in the night from %s, when the clocks change', async (now, slot) => {
    const { after } = await start(closing({ cron: '30 2 * * *', timeZone: 'Europe/Prague' }), { now: new Date(now) });
    const runs: object[] = [];
    for (let step = 0; step < 12; step++) runs.push(...(await after(HOUR / 2)));
    expect(runs).toMatchObject([{ slot }]);
  });

  test.each([
    [undefined, 'behest.schedule'],
    ['token', 'the service'],
  ])('with the credential %s, each tenant gets its command, which runs as %s', async (credential, principal) => {
    const authenticate = (bearer: string) => (bearer === 'token' ? { id: 'the service' } : undefined);
    const made = closing({ tenants: async () => ['a', 'b'] }, { authenticate, tenant: () => 'never used' });
    const { after } = await start(made, { credential });
    const runs = await after(24 * HOUR);
    expect(runs.map((run) => `${run.tenant} ${run.principal}`).sort()).toEqual([`a ${principal}`, `b ${principal}`]);
  });

  test('nobody can use up or cancel the id of a slot', async () => {
    const { running, after } = await start(closing());
    const id = 'behest.schedule:nightly:2027-03-27T03:00:00.000Z';
    const behest_signature = { v: 1, key: 'guessed', by: { schedule: 'nightly' }, mac: '' };
    for (const metadata of [{}, { behest_signature }])
      expect(summaryOf(await running.dispatch(Close, { slot: 0 }, { id, metadata }))).toBe('403 Forbidden');
    expect(resultOf(await running.dispatch('behest.cancel', { id }))).toEqual({ cancelled: false });
    expect(await after(24 * HOUR)).toMatchObject([{ id }]);
  });

  test('an input that throws is reported, and its slot is sent once it works', async () => {
    let broken = true;
    const input = (slot: Date) => {
      if (broken) throw new Error('no books today');
      return { slot };
    };
    const { after } = await start(closing({ input }));
    await expect(after(24 * HOUR)).rejects.toThrow(/the schedule nightly .*no books today/s);
    broken = false;
    expect(await after(1)).toMatchObject([{ slot: '2027-03-27T03:00:00' }]);
  });
});

test('two workers run each slot once, a signature fits no other command, and the last slot outlives Redis', async () => {
  const { runs, spec } = closing({ cron: '* * * * * *', tenants: ['a'] }, { tenant: () => 'of the sender' });
  const app = await serveOnce('servers', spec);
  const records = await app.watch(app.topic);
  const second = await app.addWorker();
  const before = runs.length;
  await until(() => runs.length >= before + 2 && records.length > 0);

  const signed = records[0].json;
  const altered = { ...signed, id: 'behest.schedule:nightly:2999-01-01T00:00:00.000Z', reply_to: app.replyTopic };
  expect(summaryOf(await app.ask(altered))).toBe('403 Forbidden');

  await Promise.all([app.worker.stop(), second.stop()]);
  expect(new Set(runs.map(({ slot }) => slot)).size).toBe(runs.length);
  await deleteNamespace(app.namespace);
  const connections = new ServiceConnections(app.service, { ...app.connection, redisUrl: redisUrl() });
  onTestFinished(() => connections.close());
  const later = Math.ceil(Date.now() / 1000) * 1000 + HOUR;
  const [status] = await scheduleStatuses(app.service, later + 1, await connections.notes());
  expect(status).toMatchObject({ name: 'nightly', request: 'close', next: later });
  expect(status.last).toBeGreaterThanOrEqual(Date.parse(`${runs.at(-1).slot}Z`));
});
