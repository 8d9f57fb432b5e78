import { randomUUID } from 'node:crypto';
import { DispatchTimeout, defineCommand, handle } from 'behest';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { BACKENDS, gate, resultOf, serve, summaryOf, until } from '../support/service.js';

const Double = defineCommand('double', { input: z.object({ n: z.number() }), result: z.number() });
const Wait = defineCommand('wait', { input: z.object({}) });

describe.each(BACKENDS)('on %s', (backend) => {
  let door = gate();
  let waits = 0;
  const app = serve(backend, {
    handlers: [handle(Double, { run: ({ n }) => 2 * n }), handle(Wait, { run: () => ++waits && door.opened })],
  });
  const closeDoor = () => {
    door = gate();
    waits = 0;
  };
  const upTo = (length) => Array.from({ length }, (_, n) => n);

  test('thousands of requests in flight each get their own reply', async () => {
    const replies = await Promise.all(upTo(3000).map((n) => app.client.request(Double, { n })));
    expect(replies.map(resultOf)).toEqual(upTo(3000).map((n) => 2 * n));
  });

  test('many clients share a reply topic of one partition, and the first request of each is answered', async () => {
    const replyTopic = app.topicName();
    const work = async (number) => {
      const client = await app.addClient({ replyTopic, correlationId: 'shared' });
      const first = await client.request(Double, { n: number });
      const more = await Promise.all(upTo(20).map(() => client.request(Double, { n: number })));
      await client.close();
      return [...new Set([first, ...more].map(resultOf))];
    };
    expect(await Promise.all(upTo(8).map(work))).toEqual(upTo(8).map((n) => [2 * n]));
  });

  test('requests that share an id each get the reply that is meant for them', async () => {
    const [other, id] = [await app.addClient(), randomUUID()];
    const send = (client, n) => client.request(Double, { n }, { id, key: 'one' });
    await send(app.client, 1);
    const replies = await Promise.all([send(app.client, 2), send(app.client, 1), send(other, 1), send(other, 3)]);
    expect(replies.map(summaryOf)).toEqual(['409 IdConflict', '201', '201', '409 IdConflict']);
  });

  test('a facade turns commands into methods', async () => {
    const { double } = app.client.facade({ double: Double });
    expect(await double({ n: 4 }, { correlationId: 'c' })).toMatchObject({
      result: 8,
      envelope: { correlation_id: 'c' },
    });
  });

  test('a timeout says what it waited for and cancels nothing, and its id finds the outcome', async () => {
    closeDoor();
    const error = await app.client.request(Wait, {}, { timeoutMs: 50 }).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(DispatchTimeout);
    for (const part of ['wait', error.commandId, '50 ms', app.topic]) expect(error.message).toContain(part);
    await until(() => waits === 1);
    door.open();
    expect((await app.client.request(Wait, {}, { id: error.commandId })).status).toBe(201);
    expect(waits).toBe(1);
  });

  test('a retry keeps the id, so the handler runs once', async () => {
    closeDoor();
    await app.idle();
    const reply = app.client.request(Wait, {}, { timeoutMs: 20, retries: 5000 });
    await until(() => app.worker.status().held >= 3);
    door.open();
    expect((await reply).status).toBe(201);
    await app.idle();
    expect(waits).toBe(1);
  });

  test('a missing command topic is an error that names it, and harms no other request', async () => {
    const to = { domain: app.address.domain, context: 'nobody' };
    const [request, send, good] = await Promise.allSettled([
      app.client.request(Double, { n: 1 }, { to }),
      app.client.send(Double, { n: 1 }, { to }),
      app.client.request(Double, { n: 1 }),
    ]);
    for (const { reason } of [request, send]) expect(reason.message).toMatch(/not sent.*\.nobody\.commands/);
    expect(good.value.result).toBe(2);
  });

  test('close waits for requests in flight, refuses new ones, and can be repeated', async () => {
    closeDoor();
    const client = await app.addClient();
    const reply = client.request(Wait, {});
    const closed = client.close();
    await expect(client.request(Double, { n: 1 })).rejects.toThrow('closed');
    await expect(client.send(Double, { n: 1 })).rejects.toThrow('closed');
    await until(() => waits === 1);
    door.open();
    expect((await reply).status).toBe(201);
    await Promise.all([closed, client.close()]);
  });

  test("another worker's reply is found without headers, among garbage", async () => {
    const [topic, replyTopic] = [app.topicName(), app.topicName()];
    const commands = await app.watch(topic);
    const reply = (await app.addClient({ topic, replyTopic })).request(Double, { n: 1 });
    const { id } = (await until(() => commands[0])).json;
    const errors = [{ status: '422', detail: 'odd' }];
    const values = [null, 'not JSON', '[]', { causation_id: id }, { causation_id: 'other', response: 201 }];
    for (const value of [...values, { data: { attributes: { causation_id: id, response: 422, errors } } }]) {
      await app.post(value, { topic: replyTopic });
    }
    expect(await reply).toMatchObject({ ok: false, status: 422, errors: [{ status: 422, detail: 'odd' }] });
  });
});
