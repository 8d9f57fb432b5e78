// What the console's pages are told, asked of the routes themselves.
import { defineCommand, handle } from 'behest';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { keepInPlaceCommands } from '../../src/cli/commands/dev/service-process/keep-in-place.js';
import { deadLetterForms } from '../../src/codec/dead-letter.js';
import { stringifyJson } from '../../src/codec/json/json.js';
import { routes } from '../../src/console/routes/index.js';
import { ServiceConnections } from '../../src/operations/service-connections.js';
import { BEARER as AVRO_BEARER, frame, otherSender, record, registryUrl } from '../avro/registry.js';
import { failing } from '../operate/operator.js';
import { SPECS } from '../operate/service.mjs';
import { fresh, sourcedSuite } from '../sourcing/sourced-suite.js';
import { adding, plain, relaying, step } from '../sourcing/tally.mjs';
import { proxyRedis } from '../support/redis-proxy.js';
import { BACKENDS, type Deployment, PATIENCE_MS, serve, until } from '../support/service.js';

const database = sourcedSuite();

function consoleOf(app: Deployment, options = {}, atEnd = afterAll) {
  const connections = new ServiceConnections(app.service, { ...app.connection, databaseUrl: database.url, ...options });
  atEnd(() => connections.close());
  /** Every partial result and every result so far. */
  const told: string[] = [];
  const call = async (route, input = {}, more = {}) => {
    const partial = (output) => told.push(stringifyJson(output()));
    const signal = new AbortController().signal;
    const result = await route(input, { connections, signal, progress() {}, partial, ...more });
    partial(() => result);
    return result;
  };
  const ask = (name: string, input?: object, more?: object) => call(routes.queries[name], input, more);
  const preview = (name: string, input: object) => call(routes.changes[name].preview, input);
  const run = (name: string, input: object, more?: object) => call(routes.changes[name].run, input, more);
  const change = async (name: string, input: object) => {
    const { scope, tallies } = await preview(name, input);
    expect((await run(name, { ...input, scope })).tallies).toEqual(tallies);
    return tallies.map(({ action, why, count }) => `${count} ${why ?? action}`).join();
  };
  const groupOf = async (text: string) => (await ask('failures')).groups.find(({ cause }) => cause.includes(text));
  return { connections, told, ask, preview, run, change, groupOf };
}

const eventually = (look: () => unknown) => expect.poll(look, { timeout: PATIENCE_MS, interval: 20 });

/** A dead letter of a command that was never admitted. */
function writeLetter(app: Deployment, command: object, key: string, offset: number, detail: string) {
  const value = Buffer.from(JSON.stringify(command));
  const original = { topic: app.topic, partition: 0, offset, timestamp: Date.now(), key, value, headers: [] };
  const [form] = deadLetterForms(original, { reason: 'UnknownRequest', detail, attempts: 0 }, app.deadLetterTopic);
  return app.broker.publish(form);
}

describe.each(BACKENDS)('on %s', (backend) => {
  const app = database.serve(backend, { handlers: [plain, adding()], subscriptions: [relaying()] });
  const { ask, preview, run, change, groupOf, connections } = consoleOf(app);

  test('the overview has the servers, the worker, the traffic and the findings', async () => {
    const state = backend === 'memory' ? 'memory' : 'up';
    await eventually(() => ask('servers')).toMatchObject([{ state }, { state }, { state }]);
    for (const _ of [1, 2]) await app.ask(app.envelope('plain', { data: { tally: fresh() } }));
    await eventually(() => ask('samples')).toMatchObject([{ received: 2, handled: 2, lag: 0 }]);
    const samples = await ask('samples', { past_ms: 3_600_000 });
    expect([samples[0], samples.at(-1)]).toMatchObject([{ received: 0, handled: null }, { received: 2 }]);
    expect(await ask('status')).toMatchObject({
      members: [{ partitions: 2 }],
      lag: 0,
      parked: { count: 0 },
      problems: [],
    });
    const connected = (await ask('doctor')).filter(({ check, level }) => check === 'connection' && level === 'ok');
    expect(connected.map(({ subject }) => subject)).toEqual(expect.arrayContaining(['Kafka', 'Redis', 'PostgreSQL']));
  });

  test('a group is replayed as it was previewed, and what is mended or has failed again is set apart', async () => {
    const fail = async (number: number, failures: number) => {
      const label = step(() => {
        if (failures-- > 0) throw new Error(`order-${number} found no stock`);
      });
      const command = app.envelope('add', { data: { tally: fresh(), step: label } });
      await app.ask(command);
      return command.id;
    };
    const [once, twice] = [await fail(1, 1), await fail(22, 2)];
    const { id: group, ...counted } = await groupOf('no stock');
    expect(counted).toMatchObject({ request: 'add', cause: 'Error: * found no stock', count: 2, mended: 0 });
    const { scope, tallies } = await preview('replay', { group });
    const late = await fail(333, 1);
    expect(tallies).toMatchObject([{ action: 'run', count: 2, examples: [once, twice] }]);
    expect((await run('replay', { group, scope })).tallies).toEqual(tallies);
    await Promise.all([app.repliesTo(once, 2), app.repliesTo(twice, 2)]);

    expect(await groupOf('no stock')).toMatchObject({ id: group, count: 4, mended: 2 });
    const states = async (mended: boolean) =>
      (await ask('failureGroup', { group, mended })).letters.map(({ id, state }) => `${id} ${state}`);
    expect(await states(true)).toEqual([`${once} mended`, `${twice} superseded`]);
    expect(await states(false)).toEqual([`${late} open`, `${twice} open`]);
    const [{ place }] = (await ask('failureGroup', { group })).letters;
    expect(await ask('deadLetter', { place })).toMatchObject({
      state: 'open',
      detail: expect.stringContaining('\n    at '),
    });
    expect(await change('replay', { place })).toBe('1 run');
    expect(await ask('deadLetter', { place: '0:999999' })).toBeNull();
  });

  test('commands are found by their record key, with their events', async () => {
    const key = fresh();
    const [first, other, second] = [1, 2, 3].map(() => app.envelope('add', { data: { tally: fresh() } }));
    for (const command of [first, other, second]) await app.ask(command, { key: command === other ? `${key}x` : key });
    const { commands, events, problems } = await ask('commands', { key });
    expect(commands.map(({ id, status }) => [id, status])).toEqual([first, second].map(({ id }) => [id, 201]));
    expect([events.map(({ causation_id }) => causation_id), problems]).toEqual([[first.id, second.id], []]);
  });

  test('parked commands are listed, run and cancelled, and requests paused and resumed', async () => {
    const meta_data = { behest_run_at: new Date(Date.now() + 3_600_000).toISOString() };
    const [early, dropped] = [1, 2].map(() => app.envelope('plain', { data: { tally: fresh() }, meta_data }));
    await Promise.all([app.post(early), app.post(dropped)]);
    await eventually(() => ask('waiting')).toMatchObject({ parked: { count: 2 } });
    expect(await ask('parked', { limit: 1 })).toMatchObject({
      commands: [{ until: meta_data.behest_run_at }],
      more: true,
    });
    await eventually(async () => (await ask('parked', { id: early.id, limit: 1 })).commands).toHaveLength(1);
    expect(await change('runParked', { id: early.id })).toBe('1 run');
    expect((await app.repliesTo(early.id))[0].json.response).toBe(201);
    await eventually(() => ask('waiting')).toMatchObject({ parked: { count: 1 } });
    expect(await change('cancelParked', { request: 'plain' })).toBe('1 cancel');
    expect((await app.repliesTo(dropped.id))[0].json.response).toBe(410);

    expect(await change('pauseRequest', { request: 'add', reason: 'stock' })).toBe('1 pause');
    expect((await ask('waiting')).pauses).toMatchObject([{ request: 'add', reason: 'stock' }]);
    expect(await change('resumeRequest', { request: 'add' })).toBe('1 resume');
    expect(await change('resumeRequest', { request: 'add' })).toBe('1 NotPaused');
    await expect(preview('pauseRequest', { request: 'ad' })).rejects.toThrow('no request "ad"');
  });

  test('a subscription is paused and resumed', async () => {
    const [{ name }] = await ask('subscriptions');
    expect(await change('pauseSubscription', { name })).toBe('1 pause');
    expect(await ask('subscriptions')).toMatchObject([{ name, state: 'paused' }]);
    expect(await change('resumeSubscription', { name })).toBe('1 resume');
    await expect(preview('pauseSubscription', { name: 'none' })).rejects.toThrow('no subscription named "none"');
  });

  test("over many pages a search can be stopped, a group is paged, and a replay keeps each key's order", async () => {
    const count = 520;
    const ran: number[] = [];
    const write = (offset: number) => {
      const data = { tally: 'ordered', step: step(() => void ran.push(offset)) };
      return writeLetter(app, app.envelope('plain', { data, reply_to: null }), 'hot', offset, `late ${offset}`);
    };
    await Promise.all(Array.from({ length: count }, (_, at) => write(count - 1 - at)));
    const group = (await groupOf('late')).id;
    const first = await ask('failureGroup', { group });
    const second = await ask('failureGroup', { group, after: first.next });
    expect([first.letters.at(-1), second.letters[0], second.group]).toMatchObject([
      { detail: 'late 470' },
      { detail: 'late 469' },
      { count },
    ]);
    for (const [name, input] of [
      ['failures', {}],
      ['commands', { id: 'none' }],
    ] as const) {
      const stop = new AbortController();
      const stopping = { signal: stop.signal, progress: () => stop.abort(new Error('stopped')) };
      await expect(ask(name, input, stopping)).rejects.toThrow('stopped');
    }

    expect((await run('replay', { group })).tallies).toMatchObject([{ action: 'run', count }]);
    await until(() => ran.length === count);
    expect(ran).toEqual([...Array(count).keys()]);
  });

  if (backend === 'memory') {
    test('under behest dev a command that ran in place is found, and its failure can be replayed', async () => {
      onTestFinished(await keepInPlaceCommands(app.broker, connections.settings));
      const [{ data, runs }, id, key] = [failing(), fresh(), fresh()];
      for (const _ of [1, 2]) expect((await app.worker.dispatch('add', data, { id, key })).ok).toBe(false);
      await eventually(() => groupOf('disk is full')).toMatchObject({ count: 1, mended: 0 });
      expect((await ask('commands', { key })).commands).toMatchObject([{ id, request: 'add', status: 500 }]);
      expect(await change('replay', { group: (await groupOf('disk is full')).id })).toBe('1 run');
      await eventually(() => groupOf('disk is full')).toMatchObject({ count: 1, mended: 1 });
      expect(runs).toHaveLength(2);
    });
  }
});

describe('while Redis is away', () => {
  const app = serve('servers', SPECS.plain());

  test('it is named, what needs only Kafka is answered, and it is found again', async () => {
    await app.ask(app.envelope('plain', { data: failing().data }));
    const proxy = await proxyRedis();
    const { ask, preview } = consoleOf(app, { redisUrl: proxy.url }, onTestFinished);
    await eventually(() => ask('servers')).toMatchObject([{ state: 'up' }, { state: 'up' }]);
    proxy.away = true;
    proxy.cut();
    await eventually(() => ask('servers')).toMatchObject([{ state: 'up' }, { name: 'Redis', state: 'away' }]);
    const named = [expect.stringContaining('Redis does not answer')];
    const failures = await ask('failures');
    expect(failures).toMatchObject({ groups: [{ count: 1 }], problems: named });
    expect(await ask('status')).toMatchObject({ members: { length: 1 }, problems: named });
    await expect(preview('replay', { group: failures.groups[0].id })).rejects.toThrow('Redis does not answer');
    proxy.away = false;
    await eventually(async () => (await ask('failures')).problems).toEqual([]);
  });
});

describe('bearers and sensitive values', () => {
  const CARD = '4111222233334444';
  const input = z.object({ card: z.string(), fail: z.boolean().optional(), via: z.unknown().optional() });
  const Pay = defineCommand('pay', { input, sensitive: ['card'] });
  const pay = handle(Pay, {
    retry: { attempts: 1 },
    run({ fail = true, ...rest }, { principal }) {
      const all = `${JSON.stringify(rest)} as ${principal.token}`;
      if (fail) throw new Error(`declined ${all}`);
      return { receipt: all };
    },
  });
  const app = serve('servers', { handlers: [pay], authenticate: (token) => ({ id: 'ann', token }) });
  const { ask, preview, change, told } = consoleOf(app, { schemaRegistryUrl: registryUrl() });

  test('are in the output of no route', async () => {
    const ids: string[] = [];
    const sent = (data: object, fields = {}) => {
      const command = app.envelope('pay', {
        authentication_bearer: 'secret-own',
        data: { card: CARD, ...data },
        ...fields,
      });
      ids.push(command.id);
      return command;
    };
    const avro = (await otherSender(app, 'pay', record('Data', { card: 'string' })))({ card: CARD });
    const wrapped = { schema: { type: 'string', optional: false }, payload: JSON.stringify(sent({})) };
    const inPlace = fresh();
    const run_at = new Date(Date.now() + 3_600_000).toISOString();
    const headers = [['authorization', 'Bearer secret-header']];
    const values = [
      sent({ via: { authentication_bearer: 'secret-inner' } }),
      sent({ via: 'secret-header' }),
      sent({}, { request: 'pya' }),
      frame(7, Buffer.from(JSON.stringify(wrapped))),
      avro.value,
      avro.value.subarray(0, -1),
      JSON.stringify(sent({})).slice(0, -2),
      sent({}, { ttl: 'soon' }),
      sent({ fail: false, via: { Authorization: 'secret-inner' } }),
    ];
    for (const value of values) await app.post(value, { key: CARD, headers });
    await app.post(sent({ via: 'secret-own' }, { meta_data: { behest_run_at: run_at } }), {
      key: 'secret-own',
      headers,
    });
    await app.worker.dispatch(Pay, { card: CARD, fail: false }, { id: inPlace, bearer: 'secret-own' });
    await app.repliesTo(ids.at(-2));
    await eventually(() => ask('status')).toMatchObject({ lag: 0, parked: { count: 1 } });

    for (const name of ['servers', 'samples', 'doctor', 'waiting', 'subscriptions']) await ask(name);
    expect((await ask('parked', { limit: 10 })).commands).toMatchObject([{ data: { card: '[redacted]' } }]);
    for (const id of [...ids, avro.id, inPlace]) await ask('commands', { id });
    const places = [];
    for (const { id: group } of (await ask('failures')).groups) {
      await preview('replay', { group });
      places.push(...(await ask('failureGroup', { group })).letters.map(({ place }) => place));
    }
    for (const place of places) await ask('deadLetter', { place });
    await change('replay', { place: places[0] });
    await change('cancelParked', {});
    expect(places.length).toBeGreaterThanOrEqual(7);
    expect(told.join()).toMatch(/declined.*receipt|receipt.*declined/);
    expect(told.filter((text) => new RegExp(`secret-|${CARD}|${AVRO_BEARER}`).test(text))).toEqual([]);
  });
});
