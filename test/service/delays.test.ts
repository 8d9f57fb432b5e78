import { randomUUID } from 'node:crypto';
import { defineCommand, defineEvent, defineProcessManager, definePublisher, handle } from 'behest';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { bearing, get, keyed, post } from '../http/calls.js';
import { sourcedSuite } from '../sourcing/sourced-suite.js';
import { resultOf, summaryOf, until } from '../support/service.js';

const DAY = 86_400_000;
const SOON_MS = 300;
const fresh = () => randomUUID() as string;
const Note = defineCommand('note', { input: z.object({ name: z.string() }), key: ({ name }) => name });
const Plan = defineCommand('plan', { input: z.object({ name: z.string(), delayMs: z.number().optional() }) });
const Asked = defineEvent('asked', { data: z.object({ name: z.string() }) });

const seen = new Map<string, { at: number; runAt: unknown; tenant: string; subscription: string; principal: string }>();
const seenAs = (name: string) => until(() => seen.get(name));

const app = sourcedSuite().serve(
  'servers',
  {
    http: true,
    authenticate: (bearer) => (bearer ? { id: bearer } : undefined),
    tenant: () => 'usual',
    handlers: [
      handle(Note, {
        run({ name }, { command, tenant, subscription, principal }) {
          seen.set(name, {
            at: Date.now(),
            runAt: command.meta_data.behest_run_at,
            tenant,
            subscription,
            principal: principal.id,
          });
          return name;
        },
      }),
      handle(Plan, {
        transactional: true,
        run: ({ name, delayMs }, ctx) => ctx.send(Note, { name }, { delayMs, metadata: ctx.command.meta_data }),
      }),
    ],
    subscriptions: [
      defineProcessManager('asker', {
        events: [Asked],
        route: ({ id }) => ({ start: id }),
        initial: null,
        react(state, { data }, ctx) {
          ctx.send(Note, { name: 'tomorrow' }, { delayMs: DAY });
          ctx.send(Note, { name: 'elsewhere' }, { delayMs: DAY, to: app.address });
          ctx.send(Note, data, { delayMs: SOON_MS });
          return state;
        },
      }),
    ],
  },
  { credential: 'service', followUpSecret: 'a secret of the test', port: 0, host: '127.0.0.1' },
);
const asKim = { bearer: 'kim', timeoutMs: 60_000 };

describe.each([
  ['Kafka', () => app.client],
  ['HTTP', () => app.addClient({ url: app.worker.url })],
])('a client over %s', (_, clientOf) => {
  test('gets the reply to a delayed request, and no sooner than its time', async () => {
    const client = await clientOf();
    const [one, other, began] = [fresh(), fresh(), Date.now()];
    const replies = await Promise.all([
      client.request(Note, { name: one }, { ...asKim, delayMs: SOON_MS }),
      client.request(Note, { name: other }, { ...asKim, runAt: new Date(began + SOON_MS) }),
    ]);
    expect(replies.map(resultOf)).toEqual([one, other]);
    for (const name of [one, other]) expect(seen.get(name).at).toBeGreaterThanOrEqual(began + SOON_MS);
  });

  test('hears at once of a delayed command that is invalid, too far off or from a stranger', async () => {
    const client = await clientOf();
    const ask = async (input, more) =>
      summaryOf(await client.request(Note, input, { ...asKim, delayMs: DAY, ...more }));
    expect(await ask({}, {})).toBe('422 InvalidField');
    expect(await ask({ name: 'a' }, { delayMs: 401 * DAY })).toBe('400 InvalidCommand');
    expect(await ask({ name: 'a' }, { bearer: '' })).toBe('401 Unauthorized');
  });
});

test.each([
  [{ delayMs: -1 }, 'delayMs must be a whole number from 0'],
  [{ delayMs: '5' }, 'delayMs must be a whole number from 0'],
  [{ delayMs: Number.NaN }, 'delayMs must be a whole number from 0'],
  [{ runAt: new Date('never') }, 'runAt must be a valid Date'],
  [{ runAt: '2030-01-01T00:00:00Z' }, 'runAt must be a valid Date'],
  [{ runAt: new Date(), delayMs: 1 }, 'delayMs and runAt are both set'],
])('%j is refused by name', async (options, message) => {
  await expect(app.client.send(Note, { name: 'a' }, options)).rejects.toThrow(message);
  await expect(app.worker.dispatch(Note, { name: 'a' }, options)).rejects.toThrow(message);
});

test('nothing may be aimed at a parking topic', async () => {
  const topic = 'other.service.parked';
  await expect(app.client.send(Note, { name: 'a' }, { topic })).rejects.toThrow('does not end in .parked');
  await expect(app.client.send(Note, { name: 'a' }, { replyTo: topic })).rejects.toThrow('does not end in .parked');
  await expect(app.addWorker({ deadLetterTopic: topic })).rejects.toThrow('does not end in .parked');
  expect(() => definePublisher('copy', { events: [Asked], topics: [topic] })).toThrow('does not end in .parked');
  const envelope = app.envelope('note', { reply_to: topic });
  await app.post(envelope);
  expect((await app.deadLetterOf(envelope.id)).headers['behest-detail']).toContain('is for parked commands');
});

test('a follow-up is delayed through the outbox, and does not inherit the time of its cause', async () => {
  const [delayed, prompt, began] = [fresh(), fresh(), Date.now()];
  const id = resultOf(await app.client.request(Plan, { name: delayed, delayMs: SOON_MS }, asKim));
  expect(id).toMatch(/^[\da-f-]{36}$/);
  expect(resultOf(await app.client.request(Plan, { name: prompt }, { ...asKim, delayMs: 50 }))).toBeNull();
  expect((await seenAs(delayed)).at).toBeGreaterThanOrEqual(began + SOON_MS);
  expect((await seenAs(prompt)).runAt).toBeUndefined();
});

test("a process manager's delayed commands hold up nothing, and run as its own, for its event's tenant", async () => {
  const [name, began] = [fresh(), Date.now()];
  await app.worker.events({ tenant: 'special' }).append(name, [Asked({ name })]);
  expect(await seenAs(name)).toMatchObject({ tenant: 'special', subscription: 'asker', principal: 'service' });
  expect(seen.get(name).at).toBeGreaterThanOrEqual(began + SOON_MS);
  expect([seen.has('tomorrow'), seen.has('elsewhere')]).toEqual([false, false]);
});

describe('in place', () => {
  test('a delayed dispatch is put on the topic with its key, and one whose time has passed runs at once', async () => {
    const records = await app.watch(app.topic);
    const [name, id] = [fresh(), fresh()];
    const reply = await app.worker.dispatch(Note, { name }, { ...asKim, id, delayMs: 1000 });
    expect(reply).toMatchObject({ ok: true, status: 202, result: undefined });
    expect((await until(() => records.find(({ text }) => text.includes(id)))).key).toBe(name);
    expect((await seenAs(name)).principal).toBe('kim');
    await app.idle();
    const again = (input) => app.worker.dispatch(Note, input, { ...asKim, id, delayMs: DAY });
    expect([resultOf(await again({ name })), summaryOf(await again({ name: 'other' }))]).toEqual([
      name,
      '409 IdConflict',
    ]);
    expect(resultOf(await app.worker.dispatch(Note, { name: 'past' }, { ...asKim, runAt: new Date(0) }))).toBe('past');
    expect(summaryOf(await app.worker.dispatch(Note, {}, { ...asKim, delayMs: DAY }))).toBe('422 InvalidField');
  });

  test('HTTP answers 202 with the place of the outcome, where the command waits until it is cancelled', async () => {
    const id = fresh();
    const url = `${app.worker.url}/commands/note`;
    const headers = { ...bearing('kim'), ...keyed(id), 'behest-run-at': String(Date.now() + DAY) };
    const answer = await post(url, { name: id }, headers);
    expect(answer.summary).toBe('202');
    const place = new URL(answer.headers.get('location'), url).href;
    await until(async () => (await get(place, bearing('kim'))).body.state === 'waiting');
    const cancel = await post(`${app.worker.url}/commands/behest.cancel`, { id }, bearing('kim'));
    expect(cancel.reply.data).toEqual({ cancelled: true });
    await until(async () => (await get(place, bearing('kim'))).reply?.response === 410);
    expect((await post(url, { name: id }, { ...headers, 'behest-run-at': 'soon' })).summary).toBe(
      '400 InvalidTimestamp',
    );
  });

  test("a delayed command that asks for its reply on the caller's connection still runs", async () => {
    const name = fresh();
    const envelope = {
      ...app.envelope('note', { data: { name }, meta_data: { behest_run_at: Date.now() + 1000 } }),
      reply_to: { type: 'http', identification: 'caller_connection' },
    };
    await post(`${app.worker.url}/commands`, envelope, bearing('kim'));
    expect((await seenAs(name)).principal).toBe('kim');
  });
});
