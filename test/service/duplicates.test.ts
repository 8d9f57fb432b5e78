import { randomUUID } from 'node:crypto';
import { defineService, reject } from 'behest';
import { describe, expect, test } from 'vitest';
import { BACKENDS, gate, serve, serveOnce, summaryOf, until } from '../support/service.js';
import { Act, commandNamed, fail, script, scripted } from './script.js';

describe.each(BACKENDS)('on %s', (backend) => {
  const app = serve(backend, { handlers: [scripted(Act), scripted(commandNamed('other'))] });

  test.each([
    ['a result', () => ({ token: randomUUID(), text: 'a\nb\0\ud800', at: new Date() }), 1],
    ['no result', () => {}, 1],
    ['a rejection', () => Promise.reject(reject('no', randomUUID())), 1],
    ['a failure', fail, 3],
  ])('a duplicate of a command that ended with %s gets the same reply without a run', async (_, run, count) => {
    const { data, runs } = script(run);
    const command = app.envelope('act', { data });
    const first = await app.ask(command);
    await until(() => Date.now() > Date.parse(first.timestamp));
    expect(await app.ask(command)).toEqual(first);
    expect(runs).toHaveLength(count);
  });

  test('two commands never share a reply id', async () => {
    const asked = Array.from({ length: 50 }, () => app.ask(app.envelope('act', { data: script().data })));
    expect(new Set((await Promise.all(asked)).map(({ id }) => id)).size).toBe(50);
  });

  test.each([
    ['one key', [{ key: 'a' }, { key: 'a' }]],
    ['two keys', ['a', 'b'].map((key) => ({ key, partition: 0 }))],
    ['no key', [{ partition: 0 }, { partition: 0 }]],
    ['two partitions', [{ partition: 0 }, { partition: 1 }]],
  ])('the same id twice in one batch, with %s, runs once and is answered twice', async (_, places) => {
    const { data, runs } = script(() => randomUUID());
    const command = app.envelope('act', { data });
    await Promise.all(places.map((place) => app.post(command, place)));
    const [first, second] = await app.repliesTo(command.id, 2);
    expect(second.text).toBe(first.text);
    expect(runs).toHaveLength(1);
  });

  test('two ids sent in opposite orders on two partitions do not wait for each other', async () => {
    const scripts = [script(), script()];
    const [a, b] = scripts.map(({ data }) => app.envelope('act', { data }));
    const posts = [a, b, b, a].map((command, at) => app.post(command, { key: 'k', partition: at >> 1 }));
    await Promise.all([...posts, app.repliesTo(a.id, 2), app.repliesTo(b.id, 2)]);
    expect(scripts.map(({ runs }) => runs.length)).toEqual([1, 1]);
  });

  test('a duplicate is answered where it asks, under its own correlation id', async () => {
    const command = app.envelope('act', { data: script().data });
    const first = await app.ask(command);
    const topic = app.topicName();
    const seen = await app.watch(topic);
    await app.post({ ...command, reply_to: topic, correlation_id: 'second' });
    expect((await until(() => seen[0])).json).toEqual({ ...first, correlation_id: 'second' });
  });

  test('UUIDs that differ in case, braces or space are one id, and each is echoed as sent', async () => {
    const { data, runs } = script();
    const id = randomUUID();
    const first = await app.ask(app.envelope('act', { id, data }));
    for (const form of [id.toUpperCase(), `{${id}}`, `  ${id}\n`]) {
      const reply = await app.ask(app.envelope('act', { id: form, data }));
      expect(reply).toMatchObject({ id: first.id, causation_id: form.trim() });
    }
    expect(runs).toHaveLength(1);
  });

  test('ids that are other text stay apart, whatever they hold', async () => {
    const { data, runs } = script();
    const ids = ['abc', 'ABC', '{abc}', 'a}{b', 'a\0b', 'a\0c', '"]]..--', '__proto__', '\ufffd', '😀'.repeat(50)];
    const replies = await Promise.all([...ids, ...ids].map((id) => app.client.request(Act, data, { id })));
    expect(replies.map(({ envelope }) => envelope.causation_id)).toEqual([...ids, ...ids]);
    expect(runs).toHaveLength(ids.length);
  });

  test('an id with a lone surrogate is refused, not taken for another id', async () => {
    const { data, runs } = script();
    await app.post(app.envelope('act', { id: 'x\ud800', data }));
    expect((await app.deadLetterOf(data.script)).headers['behest-reason']).toBe('InvalidCommand');
    expect(runs).toEqual([]);
  });

  test('the order of keys and the spacing of the data do not make a conflict', async () => {
    const { data } = script();
    const command = app.envelope('act', { data: { ...data, a: { x: 1, y: 2 } } });
    const first = await app.ask(command);
    await app.post(JSON.stringify({ ...command, data: { a: { y: 2, x: 1 }, ...data } }, null, 2));
    expect((await app.repliesTo(command.id, 2))[1].json).toEqual(first);
  });

  test('an id reused for another request or other data gets 409, and the first outcome stands', async () => {
    const { data, runs } = script();
    const command = app.envelope('act', { data: { ...data, n: 1 } });
    const first = await app.ask(command);
    for (const change of [{ request: 'other' }, { data: { ...data, n: '1' } }, { data }]) {
      expect(summaryOf(await app.ask({ ...command, ...change }))).toBe('409 IdConflict');
    }
    expect(await app.ask(command)).toEqual(first);
    expect(runs).toHaveLength(1);
  });

  test('an id is in conflict already while its first command runs', async () => {
    const { open, opened } = gate();
    const { data, runs } = script(() => opened);
    const id = randomUUID();
    const first = app.client.request(Act, data, { id });
    await until(() => runs.length);
    expect((await app.client.request(Act, script().data, { id })).status).toBe(409);
    open();
    expect((await first).status).toBe(201);
  });

  test('a later deploy gives the same outcomes, and runs what was unknown before', async () => {
    const old = await serveOnce(backend, { handlers: [scripted(Act)] });
    const [known, unknown] = ['act', 'newer'].map((request) =>
      old.envelope(request, { data: script(() => randomUUID()).data }),
    );
    const first = await old.ask(known);
    expect((await old.ask(unknown)).response).toBe(404);
    await old.worker.stop();
    const waiting = old.ask(unknown);
    const handlers = [scripted(Act), scripted(commandNamed('newer'))];
    await old.addWorker({}, defineService({ identity: old.address, handlers }));
    expect((await waiting).response).toBe(201);
    expect(await old.ask(known)).toEqual(first);
    expect(await old.replyCount(known.id)).toBe(2);
  });
});
