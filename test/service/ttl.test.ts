import { describe, expect, test } from 'vitest';
import { BACKENDS, gate, serve, serveOnce, until } from '../support/service.js';
import { Act, script, scripted } from './script.js';

const HOUR = 3_600_000;

describe.each(BACKENDS)('on %s', (backend) => {
  const app = serve(backend, { handlers: [scripted(Act)] }, { retentionMs: 1, clockSkewMs: HOUR });

  test.each([
    ['within its ttl', -HOUR, 2 * HOUR, 201],
    ['past its ttl, which the skew does not stretch', -2000, 1000, 408],
    ['ahead within the skew', HOUR / 2, 1000, 201],
    ['ahead beyond the skew', 2 * HOUR, 1000, 408],
    ['old with no ttl', -1000 * HOUR, undefined, 201],
    ['old with a ttl of 0', -1000 * HOUR, 0, 201],
    ['old with a ttl below 0', -1000 * HOUR, -1, 201],
    ['with the largest ttl', 0, Number.MAX_SAFE_INTEGER, 201],
  ])('a command %s', async (_, offset, ttl, status) => {
    const { data, runs } = script();
    const timestamp = new Date(Date.now() + offset).toISOString();
    expect((await app.ask(app.envelope('act', { data, timestamp, ttl }))).response).toBe(status);
    expect(runs).toHaveLength(status === 201 ? 1 : 0);
  });

  test('a finished command that comes again outside its ttl gets its outcome, not 408', async () => {
    const command = app.envelope('act', { data: script().data, timestamp: Date.now(), ttl: HOUR });
    const first = await app.ask(command);
    expect(first.response).toBe(201);
    expect(await app.ask({ ...command, timestamp: Date.now() - 2 * HOUR })).toEqual(first);
  });

  test('an id is forgotten after the retention, but never before its ttl ends', async () => {
    const [lasting, passing] = [script(), script()];
    const withTtl = app.envelope('act', { data: lasting.data, timestamp: Date.now(), ttl: HOUR });
    const without = app.envelope('act', { data: passing.data });
    const first = await app.ask(withTtl);
    await until(async () => (await app.ask(without)) && passing.runs.length > 1);
    expect(await app.ask(withTtl)).toEqual(first);
    expect(lasting.runs).toHaveLength(1);
  });

  test('a worker that takes a command over does not judge its ttl again', async () => {
    const options = { clockSkewMs: 2 * HOUR, stopTimeoutMs: 0, abortGraceMs: 0 };
    const lenient = await serveOnce(backend, { handlers: [scripted(Act)] }, options);
    const { data, runs } = script((ctx) => ctx.attempt > 1 || gate().opened);
    const dated = () => lenient.envelope('act', { data, timestamp: Date.now() + HOUR, ttl: 1000 });
    const reply = lenient.ask(dated());
    await until(() => runs.length);
    await lenient.worker.stop();
    await lenient.addWorker({ clockSkewMs: 0 });
    expect((await reply).response).toBe(201);
    expect((await lenient.ask(dated())).response).toBe(408);
  });

  test('a duplicate outside its ttl waits for the run that is under way', async () => {
    const { open, opened } = gate();
    const { data, runs } = script(() => opened);
    const command = app.envelope('act', { data, timestamp: Date.now(), ttl: HOUR });
    await app.post(command);
    await until(() => runs.length);
    await app.post({ ...command, timestamp: Date.now() - 2 * HOUR });
    await until(() => app.worker.status().held === 2);
    open();
    expect((await app.repliesTo(command.id, 2)).map(({ json }) => json.response)).toEqual([201, 201]);
  });
});
