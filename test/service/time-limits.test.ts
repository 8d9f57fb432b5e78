import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { BACKENDS, gate, serve, serveOnce, summaryOf, until } from '../support/service.js';
import { Act, commandNamed, script, scripted } from './script.js';

const Brief = commandNamed('brief');
const handlers = [scripted(Act), scripted(Brief, { timeoutMs: 300 })];

describe.each(BACKENDS)('on %s', (backend) => {
  const app = serve(backend, { handlers }, { abortGraceMs: 60_000 });

  test('passing the time limit aborts the signal and is final, whatever the handler does later', async () => {
    const topic = app.topicName();
    await app.watch(topic);
    const { open, opened } = gate();
    const { data, runs } = script(async (ctx) => {
      ctx.send(Act, script().data, { topic });
      await opened;
      ctx.send(Act, script().data, { topic });
    });
    const id = randomUUID();
    const reply = await app.client.request(Brief, data, { id });
    expect(summaryOf(reply)).toBe('504 HandlerTimeout');
    expect(runs[0].signal.reason.name).toBe('TimeoutError');
    open();
    await app.idle();
    expect(await app.client.request(Brief, data, { id })).toEqual(reply);
    expect(await app.recordsOn(topic)).toEqual([]);
    expect(runs).toHaveLength(1);
  });

  test('a handler that ignores its signal keeps its key and its values until it ends', async () => {
    const { open, opened } = gate();
    const claims = [{ field: 'name', value: 'kim' }];
    expect((await app.client.request(Brief, script(() => opened, claims).data, { key: 'one' })).status).toBe(504);

    // The rival's wait outlasts its own time limit, which must not count it.
    const [next, rival] = [script(), script(undefined, claims)];
    const waiting = [app.client.request(Act, next.data, { key: 'one' }), app.client.request(Brief, rival.data)];
    await until(() => app.worker.status().held === 3);
    const clock = script(({ signal }) => new Promise((resolve) => signal.addEventListener('abort', resolve)));
    await app.client.request(Brief, clock.data);
    expect([next.runs, rival.runs]).toEqual([[], []]);
    open();
    expect((await Promise.all(waiting)).map(summaryOf)).toEqual(['201', '201']);
  });
});

test('a handler that never ends gives up its key, slot and values after the grace period, and is reported', async () => {
  const app = await serveOnce('servers', { handlers }, { abortGraceMs: 20, concurrency: 1 });
  const claims = [{ field: 'name', value: 'kim' }];
  const [stuck, next] = await Promise.all([
    app.client.request(Brief, script(() => gate().opened, claims).data, { key: 'one' }),
    app.client.request(Act, script(undefined, claims).data, { key: 'one' }),
  ]);
  expect([stuck.status, next.status]).toEqual([504, 201]);
  expect(app.worker.status().counts.abandoned).toBe(1);
  expect(app.logs.join()).toContain('ctx.signal');
});
