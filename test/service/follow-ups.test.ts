import { randomUUID } from 'node:crypto';
import { defineCommand, reject } from 'behest';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { BACKENDS, Deployment, serve, summaryOf, until } from '../support/service.js';
import { Act, fail, script, scripted } from './script.js';

const Notify = defineCommand('notify', { input: z.object({ to: z.string().toLowerCase() }), key: ({ to }) => to });

describe.each(BACKENDS)('on %s', (backend) => {
  // Ids are forgotten at once, so that a test can run one command twice.
  const app = serve(backend, { handlers: [scripted(Act, { unique: undefined })] }, { retentionMs: 1 });
  const watched = async (topic = app.topicName()) => (await app.watch(topic)) && topic;

  test('a follow-up runs in this service, with its cause and correlation, and without the bearer', async () => {
    const next = script();
    const [id, correlationId] = [randomUUID(), randomUUID()];
    const { data } = script((ctx) => ctx.send(Act, next.data));
    await app.client.request(Act, data, { id, correlationId, bearer: 'open-sesame' });
    const { command } = await until(() => next.runs[0]);
    expect(command).toMatchObject({ causation_id: id, correlation_id: correlationId, reply_to: null });
    expect(command.id).not.toBe(id);
    expect(command.authentication_bearer).toBe('');
  });

  test("follow-ups for another service are on its topic, keyed and in order, before the cause's reply", async () => {
    const to = { domain: app.address.domain, context: 'mail' };
    const topic = await watched(`${to.domain}.mail.commands`);
    const { data } = script((ctx) => {
      for (const name of ['Kim', 'Lee']) ctx.send(Notify, { to: name }, { to, replyTo: 'receipts', ttlMs: 5 });
    });
    await app.client.request(Act, data);
    const records = await app.recordsOn(topic);
    expect(records.map(({ key }) => key)).toEqual(['kim', 'lee']);
    expect(records[0].json).toMatchObject({
      request: 'notify',
      ttl: 5,
      reactor: to,
      requestor: app.address,
      reply_to: { type: 'kafka', identification: 'receipts' },
    });
  });

  test.each([
    ['throws', fail],
    ['rejects', () => Promise.reject(reject('no'))],
    ['returns too much', () => 'x'.repeat(2 ** 21)],
  ])('nothing leaves when the handler %s', async (_, end) => {
    const topic = await watched();
    await app.client.request(Act, script((ctx) => end(ctx.send(Notify, { to: 'kim' }, { topic }))).data);
    expect(await app.recordsOn(topic)).toEqual([]);
  });

  test('a second run repeats the ids, and only the attempt that succeeds sends', async () => {
    const topic = await watched();
    const { data, runs } = script((ctx) => {
      for (const to of ['kim', 'kim']) ctx.send(Notify, { to }, { topic });
      if (runs.length === 1) fail();
    });
    const id = randomUUID();
    await until(async () => (await app.client.request(Act, data, { id })) && runs.length === 3);
    await app.client.request(Act, data);
    const ids = (await app.recordsOn(topic)).map(({ json }) => json.id);
    expect(ids).toHaveLength(6);
    expect(ids.slice(2, 4)).toEqual(ids.slice(0, 2));
    expect(new Set(ids).size).toBe(4);
  });

  test('a follow-up cannot choose its id', async () => {
    const { data } = script((ctx) => ctx.send(Notify, { to: 'kim' }, { id: 'mine' }));
    await app.client.request(Act, data);
    expect((await app.deadLetterOf(data.script)).headers['behest-detail']).toContain('ctx.send has no option "id"');
  });

  test('a follow-up that Kafka refuses fails its cause, which is not run again', async () => {
    const topic = app.topicName();
    const { data, runs } = script((ctx) => ctx.send(Notify, { to: 'kim' }, { topic }));
    expect(summaryOf(await app.client.request(Act, data))).toBe('500 Failed');
    expect((await app.deadLetterOf(data.script)).headers['behest-detail']).toContain(topic);
    expect(runs).toHaveLength(1);
  });
});

test('the id of a follow-up depends on the service and the secret, and on nothing local', async () => {
  const idWith = async (options) => {
    const app = await new Deployment('memory', { handlers: [scripted(Act)] }, options).start();
    const seen = await app.watch('mail');
    await app.worker.dispatch(Act, script((ctx) => ctx.send(Notify, { to: 'kim' }, { topic: 'mail' })).data, {
      id: 'c1',
    });
    const { json, text } = await until(() => seen[0]);
    await app.close();
    expect(text + app.logs.join()).not.toContain('pepper');
    return json.id;
  };
  const settings = [{}, {}, { followUpSecret: 'pepper' }, { followUpSecret: 'pepper 2' }, { namespace: 'other' }];
  const ids = await Promise.all(settings.map((options) => idWith({ namespace: 'shop', ...options })));
  expect(ids[1]).toBe(ids[0]);
  expect(new Set(ids).size).toBe(4);
});
