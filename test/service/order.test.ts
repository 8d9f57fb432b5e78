import { setImmediate } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { BACKENDS, gate, serve, until } from '../support/service.js';
import { Act, script, scripted } from './script.js';

describe.each(BACKENDS)('on %s', (backend) => {
  const app = serve(backend, { handlers: [scripted(Act)] }, { partitions: 1, concurrency: 4 });

  test('commands with one key run one at a time, in order', async () => {
    const events = { a: [], b: [], c: [] };
    const sent = Array.from({ length: 150 }, (_, at) => {
      const key = 'abc'[at % 3];
      const { data } = script(async () => {
        events[key].push(at);
        await setImmediate();
        events[key].push(at);
      });
      return app.client.request(Act, data, { key });
    });
    await Promise.all(sent);
    for (const seen of Object.values(events)) expect(seen).toEqual(seen.toSorted((x, y) => x - y));
  });

  test('a slow key delays no other key of its partition', async () => {
    const { open, opened } = gate();
    const slow = script(() => opened);
    const held = Array.from({ length: 10 }, () => app.client.request(Act, slow.data, { key: 'slow' }));
    expect((await app.client.request(Act, script().data, { key: 'quick' })).status).toBe(201);
    expect(slow.runs).toHaveLength(1);
    open();
    await Promise.all(held);
  });

  test('commands without a key run together, up to the concurrency', async () => {
    const { open, opened } = gate();
    const { data, runs } = script(() => opened);
    const held = Array.from({ length: 10 }, () => app.client.request(Act, data));
    await until(() => app.worker.status().held === 10 && runs.length >= 4);
    await app.worker.claims.get({ field: 'a round trip', value: 'to the ledger' });
    expect(runs).toHaveLength(4);
    open();
    await Promise.all(held);
  });

  test('a stop answers what is running and leaves the rest of its key to the next worker', async () => {
    const { open, opened } = gate();
    const [running, queued] = [script(() => opened), script()];
    const replies = [running, queued].map(({ data }) => app.client.request(Act, data, { key: 'one' }));
    await until(() => app.worker.status().held === 2 && running.runs.length);
    expect(app.worker.status()).toMatchObject({ ready: true, problems: [] });
    const stopped = app.worker.stop();
    expect(app.worker.status().ready).toBe(false);
    open();
    await Promise.all([stopped, replies[0]]);
    expect(queued.runs).toEqual([]);

    app.worker = await app.addWorker();
    await replies[1];
    expect([...running.runs, ...queued.runs].map(({ attempt }) => attempt)).toEqual([1, 1]);
  });
});
