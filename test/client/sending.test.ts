import { defineCommand } from 'behest';
import { beforeEach, expect, test } from 'vitest';
import { z } from 'zod';
import { gate, serve, until } from '../support/service.js';

const Rename = defineCommand('rename', {
  input: z.object({ user: z.string().toLowerCase() }),
  key: ({ user }) => user,
});

const app = serve('servers', {});
let topic: string;
let seen: Awaited<ReturnType<typeof app.watch>>;
beforeEach(async () => {
  topic = app.topicName();
  seen = await app.watch(topic);
});

test('a command has every field of the envelope, no ttl, and its data as it was given', async () => {
  const { id } = await app.client.send(Rename, { user: 'Kim' }, { topic });
  const [{ json }] = await app.recordsOn(topic);
  expect(json).toEqual({
    schema: 1,
    id,
    correlation_id: id,
    causation_id: id,
    timestamp: expect.stringMatching(/^\d{4}-.*T.*Z$/),
    ttl: 0,
    authentication_bearer: '',
    request: 'rename',
    reactor: { ...app.address, purpose: '*', version: '*', zone: '*', bucket: '*' },
    requestor: { ...app.sender, purpose: 'common', version: 'stable', zone: 'all', bucket: 'common' },
    reply_to: null,
    meta_data: { created_at: json.timestamp },
    data: { user: 'Kim' },
  });
});

test("a request asks for its reply on the sender's topic, and a send only where it is told to", async () => {
  await app.client.request(Rename, { user: 'kim' }, { topic, timeoutMs: 1 }).catch(() => {});
  await app.client.send(Rename, { user: 'kim' }, { topic, replyTo: 'receipts' });
  await until(() => seen[1]);
  expect(seen.map(({ json }) => json.reply_to)).toEqual([
    { type: 'kafka', identification: `${app.address.domain}.web.replies` },
    { type: 'kafka', identification: 'receipts' },
  ]);
});

test("a dispatch's options win over the client's defaults, and metadata is merged", async () => {
  const defaults = { correlationId: 'c', causationId: 'd', ttlMs: 9, bearer: 'b', consistency: 'strong' };
  const client = await app.addClient({ ...defaults, topic, metadata: { a: 1, b: 1 }, replyTopic: null });
  await client.send('rename', {}, { ttlMs: undefined });
  const to = { ...app.address, zone: 'eu' };
  await client.send('rename', {}, { id: 'i', ttlMs: 0, bearer: '', metadata: { b: 2 }, returning: 'state', to });
  expect((await app.recordsOn(topic)).map(({ json }) => json)).toMatchObject([
    { correlation_id: 'c', causation_id: 'd', ttl: 9, authentication_bearer: 'b', meta_data: { a: 1, b: 1 } },
    {
      id: 'i',
      ttl: 0,
      authentication_bearer: '',
      reactor: to,
      meta_data: { a: 1, b: 2, consistency: 'strong', returning: 'state' },
    },
  ]);
});

test('the key comes from the validated input, unless one is given or the input is not valid', async () => {
  await app.client.send(Rename, { user: 'Kim' }, { topic });
  await app.client.send(Rename, { user: 'Kim' }, { topic, key: 'chosen' });
  await app.client.send(Rename, { user: 7 }, { topic });
  await app.client.send('rename', { user: 'Kim' }, { topic });
  expect((await app.recordsOn(topic)).map(({ key }) => key)).toEqual(['kim', 'chosen', undefined, undefined]);
});

test('commands leave in the order of the calls, however long their validation takes and though one throws', async () => {
  const doors = [gate(), gate(), gate()];
  const input = z.object({ n: z.number() }).refine(({ n }) => doors[n].opened.then(() => true));
  const Slow = defineCommand('slow', { input, key: ({ n }) => (n === 1 ? undefined : 'one') });
  const sends = [0, 1, 2].map((n) => app.client.send(Slow, { n }, { topic }));
  sends.push(app.client.send(Rename, { n: 3, user: 'one' }, { topic }));
  const settled = Promise.allSettled(sends);
  for (const door of doors.toReversed()) {
    await app.recordsOn(topic);
    door.open();
  }
  await app.client.send(Rename, { n: 4, user: 'one' }, { topic });
  expect((await settled)[1].reason.message).toContain('the key of slow');
  expect((await app.recordsOn(topic)).map(({ json }) => json.data.n)).toEqual([0, 2, 3, 4]);
});

test('close waits for sends that nobody awaited', async () => {
  const client = await app.addClient({ topic, replyTopic: null });
  for (const user of 'abc') void client.send(Rename, { user });
  await expect(client.request(Rename, { user: 'd' })).rejects.toThrow('replyTopic');
  await client.close();
  expect(await app.recordsOn(topic)).toHaveLength(3);
});
