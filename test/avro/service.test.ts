import { randomUUID } from 'node:crypto';
import { defineCommand, defineService, handle, reject } from 'behest';
import { beforeAll, describe, expect, test } from 'vitest';
import { z } from 'zod';
import { resultOf, serve, serveOnce, summaryOf, until } from '../support/service.js';
import {
  askAvro,
  askRegistry,
  avro,
  BEARER,
  decode,
  frame,
  otherSender,
  record,
  register,
  registryUrl,
} from './registry.js';

const MONEY = { type: 'bytes', logicalType: 'decimal', precision: 30, scale: 2 };

const Order = defineCommand('place_order', {
  input: z.strictObject({
    sku: z.string(),
    quantity: z.int().min(1),
    note: z.string().optional(),
    speed: z.enum(['slow', 'fast']).default('slow'),
  }),
  result: z.object({ sku: z.string(), quantity: z.int(), note: z.string().optional(), speed: z.string() }),
  key: (input) => input.sku,
});
const exact = z.object({ serial: z.bigint(), amount: z.string(), at: z.date(), day: z.iso.date() });
const exactAvro = (name: string) =>
  record(name, {
    serial: 'long',
    amount: MONEY,
    at: { type: 'long', logicalType: 'timestamp-micros' },
    day: { type: 'int', logicalType: 'date' },
  });
const Pay = defineCommand('pay', {
  input: exact,
  result: exact,
  avro: { input: exactAvro('In'), result: exactAvro('Out') },
});
const Echo = defineCommand('echo', { input: z.unknown() });
const Misfit = defineCommand('misfit', { input: z.object({}), avro: { result: record('Small', { n: 'int' }) } });

const runs: unknown[] = [];
const handlers = [
  handle(Order, {
    run(input) {
      runs.push(input);
      if (input.sku === 'gone') throw reject('sold_out', 'none left \ud800');
      return input;
    },
  }),
  handle(Pay, { run: (input) => (runs.push(input) ? input : input) }),
  handle(Echo, { run: (input) => input }),
  handle(Misfit, { run: () => ({ n: 2 ** 40 }) }),
];

const app = serve('servers', { handlers }, { maxAvroItems: 1000, maxCommandBytes: 100_000 });
const nameOf = (name: string) => `${app.namespace.replaceAll('-', '_')}.${name}`;
let client: typeof app.client;
beforeAll(async () => {
  client = await app.addClient({ format: 'avro' });
});

describe("Behest's client", () => {
  test('writes Avro under <topic>-<record name>, and is answered in Avro', async () => {
    const commands = await app.watch(app.topic);
    const options = { replyTo: app.replyTopic, metadata: { trace: { depth: 1 } }, ttlMs: 600_000 };
    const { id } = await client.send(Order, { sku: 'tea', quantity: 2 }, options);

    expect(await decode((await app.repliesTo(id))[0])).toMatchObject({
      name: nameOf('PlaceOrderReply'),
      causation_id: id,
      response: 201,
      data: { sku: 'tea', quantity: 2, note: null, speed: 'slow' },
      errors: [],
    });
    const sent = await until(() => commands.find(({ text }) => text.includes(id)));
    expect(sent.key).toBe('tea');
    expect(await decode(sent)).toMatchObject({ id, ttl: 600_000, meta_data: expect.stringContaining('"depth":1') });
    expect(await askRegistry('/subjects')).toEqual(
      expect.arrayContaining([
        `${app.topic}-${nameOf('PlaceOrderCommand')}`,
        `${app.replyTopic}-${nameOf('PlaceOrderReply')}`,
      ]),
    );
  });

  test('delays and cancels, as does another sender with a header and an Avro behest.cancel', async () => {
    const { id } = await client.send(
      Order,
      { sku: 'later', quantity: 1 },
      { delayMs: 86_400_000, replyTo: app.replyTopic },
    );
    expect(resultOf(await client.cancel(id))).toEqual({ cancelled: true });
    expect(await decode((await app.repliesTo(id))[0])).toMatchObject({ response: 410 });

    const [echo, cancel] = [
      await otherSender(app, 'echo', 'string'),
      await otherSender(app, 'behest.cancel', record('Cancel', { id: 'string' })),
    ];
    const [delayed, next] = [echo('tomorrow'), echo('now')];
    await app.post(delayed.value, { key: 'one', headers: [['behest-run-at', String(Date.now() + 86_400_000)]] });
    await app.post(next.value, { key: 'one' });
    await app.repliesTo(next.id);
    expect(await askAvro(app, cancel({ id: delayed.id }))).toMatchObject({ response: 201, data: { cancelled: true } });
    expect(await decode((await app.repliesTo(delayed.id))[0])).toMatchObject({ response: 410 });
  });

  test('gets the same reply for an id as JSON and as Avro, from one run', async () => {
    const [id, input] = [randomUUID(), { sku: randomUUID(), quantity: 1 }];
    const asJson = await app.client.request(Order, input, { id });
    const asAvro = await client.request(Order, input, { id });

    expect(asJson.status).toBe(201);
    expect(asAvro).toStrictEqual(asJson);
    expect(runs.filter((run) => (run as typeof input).sku === input.sku)).toHaveLength(1);
  });

  test('carries bigints, decimals and dates exactly, also to a redelivery', async () => {
    const input = {
      serial: 2n ** 63n - 1n,
      amount: '-1234567890123456789012.05',
      at: new Date('1969-12-31T23:59:59.999Z'),
      day: '2024-02-29',
    };
    const id = randomUUID();
    const first = await client.request(Pay, input, { id });

    expect(runs.at(-1)).toStrictEqual(input);
    expect(resultOf(first)).toStrictEqual({ ...input, at: '1969-12-31T23:59:59.999000Z' });
    expect(await client.request(Pay, input, { id })).toStrictEqual(first);
    for (const change of [
      { serial: input.serial - 1n },
      { amount: '-1234567890123456789012.06' },
      { at: new Date(0) },
    ]) {
      expect(summaryOf(await client.request(Pay, { ...input, ...change }, { id }))).toBe('409 IdConflict');
    }
    expect(resultOf(await client.request(Pay, { ...input, serial: 5n }))).toMatchObject({ serial: 5n });
  });

  test('gets errors as JSON would give them', async () => {
    const invalid = { sku: 'tea', quantity: 0 };
    expect(resultOf(await client.request(Order, invalid))).toStrictEqual(
      resultOf(await app.client.request(Order, invalid)),
    );
    expect(resultOf(await client.request(Order, { sku: 'gone', quantity: 1 }))).toStrictEqual([
      { status: 400, title: 'CommandHandler.HandleSpecificError.sold_out', detail: 'none left \ufffd' },
    ]);
    const Unknown = defineCommand('unknown', { input: z.object({}) });
    expect(summaryOf(await client.request(Unknown, {}))).toBe('404 UnknownRequest');
  });

  test('gets a result that does not fit its Avro schema, in the general reply', async () => {
    expect(resultOf(await client.request(Misfit, {}))).toEqual({ n: 2 ** 40 });
    expect(app.logs.join()).toContain('data.n must be a whole number of 32 bits');
  });

  test('sends nothing that Avro would change, and names the field', async () => {
    await expect(client.request(Order, { sku: 'tea', quantity: 1.5 })).rejects.toThrow(
      /not sent.*data\.quantity must be/,
    );
    await expect(client.send(Echo, {})).rejects.toThrow(
      'no Avro schema can be derived for the command echo: input has no',
    );
    await expect(client.send('never_registered', {})).rejects.toThrow(/not in the registry.*behest schemas register/);
  });

  test('keeps the order of its calls while it looks a schema up', async () => {
    const cold = await app.addClient({ format: 'avro' });
    await cold.request(Order, { sku: 'warm', quantity: 1 });
    const before = runs.length;
    const paid = { serial: 1n, amount: '1.00', at: new Date(0), day: '2026-01-01' };
    await Promise.all([cold.request(Pay, paid, { key: 'k' }), cold.request(Order, { sku: 'k', quantity: 1 })]);
    expect(runs.slice(before)).toMatchObject([paid, { sku: 'k' }]);
  });
});

describe('another writer', () => {
  test('may be older or newer than the worker', async () => {
    const older = await otherSender(app, 'place_order', record('V1', { quantity: 'int', sku: 'bytes' }));
    expect((await askAvro(app, older({ quantity: 3, sku: Buffer.from('thé') }))).response).toBe(201);
    expect(runs.at(-1)).toStrictEqual({ sku: 'thé', quantity: 3, speed: 'slow' });

    const gifts = { type: 'array', items: record('Gift', { to: 'string' }) };
    const newer = await otherSender(
      app,
      'place_order',
      record('V3', { gifts, sku: 'string', quantity: 'long', note: ['null', 'string'] }),
    );
    await askAvro(app, newer({ gifts: [{ to: 'kim' }], sku: 'tea', quantity: 4, note: null }));
    expect(runs.at(-1)).toStrictEqual({ sku: 'tea', quantity: 4, speed: 'slow' });
  });

  test('is told which field the worker cannot read', async () => {
    const write = await otherSender(app, 'place_order', record('Odd', { quantity: 'string' }));
    const { response, errors } = await askAvro(app, write({ quantity: 'two' }));
    expect([response, ...errors.map(({ field }: { field: string }) => field)]).toEqual([422, 'sku', 'quantity']);
  });

  test('may refer to schemas that refer to others', async () => {
    const [inner, outer] = [`${app.topic}-inner`, `${app.topic}-outer`];
    const referTo = (name: string, subject: string) => ({ references: [{ name, subject, version: 1 }] });
    await register(record('shared.Inner', { n: 'int' }), inner);
    await register(record('shared.Outer', { inner: 'Inner' }), outer, referTo('shared.Inner', inner));
    const write = await otherSender(app, 'echo', 'shared.Outer', referTo('shared.Outer', outer));

    expect(await askAvro(app, write(avro('int', 7)))).toMatchObject({
      name: 'behest.Reply',
      data: '{"inner":{"n":7}}',
    });
  });

  test("gets its first reply again after a deploy that changed the command's schema", async () => {
    const version = (fields: Record<string, unknown>) => {
      const command = defineCommand('note', { input: z.unknown(), avro: { input: record('Note', fields) } });
      return [handle(command, { run: (input) => input })];
    };
    const own = await serveOnce('memory', { handlers: version({ text: 'string' }) });
    const command = (await otherSender(own, 'note', record('Note', { text: 'string' })))({ text: 'hi' });
    const first = await askAvro(own, command);
    await own.worker.stop();
    const next = version({ text: 'string', pinned: { field: { type: 'boolean', default: true } } });
    await own.addWorker({}, defineService({ identity: own.address, handlers: next }));

    expect(first.response).toBe(201);
    expect(await askAvro(own, command, 2)).toEqual(first);
  });
});

describe('a sender that waits where its headers say', () => {
  const correlation = Buffer.from([0, 255, 7]);

  async function call(schema: unknown, value: unknown) {
    const id = randomUUID();
    const topic = app.topicName();
    const replies = await app.watch(topic);
    const headers = { id, kafka_correlationId: correlation, kafka_replyTopic: topic };
    await app.post(frame(await register(schema), avro(schema, value)), { headers: Object.entries(headers) });
    const reply = await until(() => replies[0]);
    expect(reply.raw.headers.find(([name]) => String(name) === 'kafka_correlationId')?.[1]).toEqual(correlation);
    return reply;
  }

  test('gets the reply to an envelope there, in Avro', async () => {
    const schema = record('Call', { id: 'string', request: 'string', data: 'string' });
    const reply = await call(schema, { id: randomUUID(), request: 'echo', data: 'hi' });
    expect(reply.headers['behest-status']).toBe('201');
    expect(await decode(reply)).toMatchObject({ response: 201, data: '"hi"' });
  });

  test('is told that bare data is no command', async () => {
    const reply = await call(record('Bare', { text: 'string' }), { text: 'hi' });
    expect([reply.raw.value, reply.headers['behest-status']]).toEqual([null, '400']);
    expect(reply.headers['behest-errors']).toContain("is not a command's envelope");
  });
});

describe('bad Avro', () => {
  const BILLIONS = avro('long', 2_000_000_000);
  const TREE = record('Tree', { child: ['null', 'Tree'] });

  test.each([
    ['a truncated body', 'double', Buffer.alloc(3), '400 InvalidCommand', 'is truncated'],
    ['an absurd length', 'string', BILLIONS, '400 InvalidCommand', 'declares 2000000000 bytes where 0 are left'],
    ['an absurd array', { type: 'array', items: 'null' }, BILLIONS, '413 TooLarge', 'limit of 1000 (maxAvroItems)'],
    ['an absurd map', { type: 'map', values: 'null' }, BILLIONS, '413 TooLarge', 'declares 2000000000 items'],
    ['deep nesting', TREE, Buffer.alloc(50_000, 2), '413 TooLarge', '(maxDepth)'],
    ['too many bytes', 'string', avro('string', 'x'.repeat(100_000)), '413 TooLarge', '(maxCommandBytes)'],
  ])('%s is answered and dead-lettered by name', async (_, schema, data, summary, detail) => {
    const command = (await otherSender(app, 'echo', schema))(data);
    const reply = await askAvro(app, command);
    const letter = await app.deadLetterOf(command.id);

    expect(summaryOf(reply)).toBe(summary);
    expect(letter.headers['behest-detail']).toContain(detail);
    expect(letter.raw.value).toEqual(command.value);
    expect(JSON.stringify([reply, letter.headers, app.logs, await app.redisContents()])).not.toContain(BEARER);
  });

  test.each([
    ['an unknown schema id', async () => 999_999_999, 'the Avro schema with the id 999999999 is not in the registry'],
    ['the schema id 0', async () => 0, 'the Avro schema with the id 0 is not in the registry'],
    ['a negative schema id', async () => -1, 'the Avro schema with the id -1 is not in the registry'],
    [
      'a record that is no envelope',
      () => register(record('Bare', { text: 'string' })),
      '"Bare" is not a command\'s envelope',
    ],
    ['a schema that is no record', () => register({ type: 'string' }), '"string" is not a command\'s envelope'],
  ])('%s is dead-lettered by name', async (_, schemaId, detail) => {
    const mark = randomUUID();
    await app.post(frame(await schemaId(), avro('string', mark)));
    expect((await app.deadLetterOf(mark)).headers).toMatchObject({
      'behest-reason': 'InvalidCommand',
      'behest-detail': expect.stringContaining(detail),
    });
  });
});

test('a schema that is given and is not valid stops the start, by name', async () => {
  const Wrong = defineCommand('wrong', { input: z.unknown(), avro: { input: record('Wrong', { n: 'integer' }) } });
  const service = defineService({ identity: app.address, handlers: [handle(Wrong, { run() {} })] });
  await expect(app.addWorker({ schemaRegistryUrl: registryUrl() }, service)).rejects.toThrow(
    'the command wrong: avro.input is not a valid schema: undefined type name',
  );
  expect(() => defineCommand('wrong', { input: z.unknown(), avro: { input: '{"type":"int"}' } })).toThrow(
    'a parsed Avro schema',
  );
});
