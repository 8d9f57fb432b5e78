import { defineService, handle } from 'behest';
import { describe, expect, onTestFinished, test } from 'vitest';
import { storedClaim } from '../../src/ledger/claim-names.js';
import { idDigest, Keys } from '../../src/ledger/keys.js';
import { decodeRecord, encodeRecord } from '../../src/ledger/records.js';
import { lettersInKeyOrder } from '../../src/operations/letter-order.js';
import { letterRanges } from '../../src/operations/letters.js';
import { Replay } from '../../src/operations/replay.js';
import { planReplay } from '../../src/operations/replay-plan.js';
import { MAIN, start, startBehest } from '../cli/behest.js';
import { amountsOf, fresh, sourcedSuite } from '../sourcing/sourced-suite.js';
import { commandNamed, step, steps } from '../sourcing/tally.mjs';
import { uniqueName } from '../support/kafka.js';
import { session, sql } from '../support/postgres.js';
import { withRedis } from '../support/redis.js';
import {
  type Deployment,
  gate,
  PATIENCE_MS,
  redisUrl,
  removeFromServers,
  serve,
  serveOnce,
  until,
} from '../support/service.js';
import { failing, operator, placeOf } from './operator.js';
import { SPECS } from './service.mjs';

const database = sourcedSuite();

const redisKey = (app: Deployment, id: string) => new Keys(app.namespace).id(idDigest('', id));
const loseFromRedis = (app: Deployment, id: string) => withRedis(redisUrl(), (redis) => redis.del(redisKey(app, id)));
const statuses = async (app: Deployment, id: string, count: number) =>
  (await app.repliesTo(id, count)).map(({ json }) => json.response);

/** Sends a command that ends as a dead letter. */
async function dead(app: Deployment, request: string, fields: object, options = {}) {
  const command = app.envelope(request, { ...fields });
  await app.post(command, options);
  return { command, id: command.id, letter: await app.deadLetterOf(command.id) };
}

describe('a replay', () => {
  const app = database.serve('servers', SPECS.sourced(), { abortGraceMs: PATIENCE_MS });
  const ops = operator(app, 'sourced', database.url);

  describe.concurrent.each(['plain', 'add', 'write'])('of the handler %s', (request) => {
    test('runs a 500 once more, with its claim, and never reopens the success', async () => {
      const { data, runs } = failing();
      const { id, letter } = await dead(app, request, { data: { ...data, claim: data.tally } });
      expect(await ops.replay(id)).toBe('run');
      expect(await statuses(app, id, 2)).toEqual([500, 201]);
      expect(await ops.replay(placeOf(letter), { allowExpired: true, allowForgotten: true })).toBe('Succeeded');
      expect(runs.map(({ attempt }) => attempt)).toEqual([1, 2]);
      expect(await app.worker.claims.get({ field: 'name', value: data.tally })).toEqual({ owner: data.tally });
      if (request === 'add') expect(await amountsOf(app.worker, data.tally)).toEqual([1]);
      if (request === 'write') expect(await database.written(data.tally)).toBe(1);
    });

    test('that fails again is not repeated, but its new dead letter can be replayed', async () => {
      const { data, runs } = failing(2);
      const { id, letter } = await dead(app, request, { data });
      expect(await ops.replay(id)).toBe('run');
      await app.deadLetterOf(id, 2);
      expect(await ops.replay(placeOf(letter))).toBe('Replayed');
      expect(await ops.replay(id)).toBe('Replayed,run');
      expect(await statuses(app, id, 3)).toEqual([500, 500, 201]);
      expect(runs).toHaveLength(3);
    });

    test('that was planned before another operator replayed it reopens nothing', async () => {
      const { data, runs } = failing(2);
      const { command, id } = await dead(app, request, { data });
      await ops.withConnections(async (slow) => {
        const [letter] = await ops.lettersOf(slow, id);
        const { entry, reopen } = await planReplay(slow, letter, {});
        await ops.replay(id);
        await app.repliesTo(id, 2);
        expect(await (await slow.ledgerAdmin()).reopen(entry, reopen.snapshot, true)).toBe('changed');
      });
      if (request !== 'plain') await loseFromRedis(app, id);
      expect((await app.ask(command)).response).toBe(500);
      expect(runs).toHaveLength(2);
    });

    test('by four operators at once runs it once', async () => {
      const { data, runs } = failing(9);
      const { command, id, letter } = await dead(app, request, { data }, { key: data.tally });
      const done = await Promise.all([1, 2, 3, 4].map(() => ops.replay(placeOf(letter))));
      await app.post(command, { key: data.tally });
      await app.repliesTo(id, 2 + done.filter((action) => action === 'run').length);
      expect(runs).toHaveLength(2);
    });

    test('that ended between reopening and sending is finished by the next', async () => {
      const { data, runs } = failing();
      const { id } = await dead(app, request, { data });
      await ops.withConnections(async (killed) => {
        const { entry, reopen } = await planReplay(killed, (await ops.lettersOf(killed, id))[0], {});
        expect(await (await killed.ledgerAdmin()).reopen(entry, reopen.snapshot, true)).toBe('reopened');
      });
      expect(await ops.replay(id)).toBe('run');
      expect(await statuses(app, id, 2)).toEqual([500, 201]);
      expect(runs).toHaveLength(2);
    });
  });

  test('that is killed between PostgreSQL and Redis is finished by the next, and fences stay', async () => {
    const { data, runs } = failing();
    const { id } = await dead(app, 'add', { data });
    const rowOf = async () =>
      (await sql(database.url, 'select record, fenced from behest.commands where id = $1', [idDigest('', id)]))[0];
    const locker = await session(database.url);
    await locker.query('begin');
    await locker.query("update behest.commands set fenced = '{lost.1!}' where id = $1", [idDigest('', id)]);
    const cli = startBehest(ops.argsOf('dead-letters replay', [id, '--yes']), { env: ops.env });
    const blocked = "select from pg_stat_activity where wait_event_type = 'Lock' and datname = current_database()";
    await until(async () => (await sql(database.url, blocked)).length > 0);
    cli.child.kill('SIGKILL');
    await cli.ended;
    await locker.query('commit');
    await expect.poll(rowOf).toEqual({ record: null, fenced: ['lost.1!'] });

    expect(await ops.run('dead-letters replay', [id, '--yes'])).toMatchObject({ code: 0, lines: [{ action: 'run' }] });
    expect(await statuses(app, id, 2)).toEqual([500, 201]);
    expect(runs).toHaveLength(2);
  });

  test.concurrent('goes by PostgreSQL when Redis has lost the id', async () => {
    const { data, runs } = failing();
    const { id } = await dead(app, 'add', { data });
    await loseFromRedis(app, id);
    expect(await ops.replay(id)).toBe('run');
    expect(await statuses(app, id, 2)).toEqual([500, 201]);
    await loseFromRedis(app, id);
    expect(await ops.replay(id, { allowForgotten: true })).toBe('Succeeded');
    expect(runs).toHaveLength(2);
  });

  test.concurrent('of a 504 waits until its handler has let go of its claims', async () => {
    const [held, tally] = [gate(), fresh()];
    const { id } = await dead(app, 'slow', { data: { tally, claim: tally, step: step(() => held.opened) } });
    expect(await ops.replay(id)).toBe('StillRunning');
    held.open();
    await until(async () => (await ops.replay(id)) === 'run');
    expect(await statuses(app, id, 2)).toEqual([504, 201]);
    const { json } = (await app.repliesTo(id, 2))[1];
    expect(json.id).not.toBe((await app.repliesTo(id))[0].json.id);
  });

  test.concurrent('frees the claims that a lost worker left with its 500', async () => {
    const { data } = failing();
    const { id } = await dead(app, 'plain', { data });
    await app.repliesTo(id);
    await ops.withConnections(async (lost) => {
      const { claims, keys, records } = (await lost.ledgerAdmin()).parts;
      const claim = storedClaim({ field: 'name', value: id }, idDigest('', id));
      await claims.call('take', keys.space(''), { hold: `${idDigest('', id)}gone.0`, claims: [claim] });
      const stored = await records.read(redisKey(app, id));
      await records.swap(
        redisKey(app, id),
        stored,
        encodeRecord({ ...decodeRecord(stored), token: 'gone.0' }),
        600_000,
      );
    });
    const holds = async () => Object.keys(await app.redisContents()).filter((key) => key.endsWith('gone.0'));
    expect(await holds()).toHaveLength(1);
    expect(await ops.replay(id)).toBe('run');
    expect(await holds()).toEqual([]);
  });

  test.concurrent('sends one of two dead letters of a command, and nothing while it runs', async () => {
    const held = gate();
    let runs = 0;
    const data = { tally: 'a', step: step(() => (++runs === 1 ? Promise.reject(new Error('no')) : held.opened)) };
    const { command, id, letter } = await dead(app, 'plain', { data });
    // As after a lost acknowledgement.
    await app.post(command, { topic: app.deadLetterTopic, headers: letter.raw.headers });
    await app.deadLetterOf(id, 2);
    expect(await ops.replay(id)).toBe('run,Duplicate');
    await until(() => runs === 2);
    expect(await ops.replay(id)).toBe('Running,Duplicate');
    held.open();
    expect(await statuses(app, id, 2)).toEqual([500, 201]);
  });

  test.concurrent('of a dead letter from an earlier release goes by its time', async () => {
    const { data, runs } = failing(2);
    const { id, letter } = await dead(app, 'plain', { data });
    const headers = letter.raw.headers.filter(([name]) => String(name) !== 'behest-outcome-at');
    await app.post(letter.raw.value, { topic: app.deadLetterTopic, headers });
    const place = placeOf(await app.deadLetterOf(id, 2));
    expect(await ops.replay(place)).toBe('run');
    await app.repliesTo(id, 2);
    expect(await ops.replay(place)).toBe('Replayed');
    expect(runs).toHaveLength(2);
  });

  test.concurrent("cannot be had by a sender with a dead letter's headers, nor steered by them", async () => {
    const { data, runs } = failing(9);
    const forged = [
      ['behest-reason', 'Failed'],
      ['behest-topic', 'elsewhere'],
      ['behest-truncated', 'all'],
    ];
    const { command, id, letter } = await dead(app, 'plain', { data }, { headers: forged });
    expect((await app.ask(command, { headers: letter.raw.headers })).id).toBe((await app.repliesTo(id))[0].json.id);
    expect(runs).toHaveLength(1);
    expect(await ops.replay(placeOf(letter))).toBe('run');
    const again = await app.deadLetterOf(id, 2);
    expect(again.raw.headers).toHaveLength(letter.raw.headers.length);
    expect(runs).toHaveLength(2);
  });

  test.concurrent('of an undelivered reply sends the stored one, and never runs the handler', async () => {
    const { data, runs } = failing(0);
    const { command, id } = await dead(app, 'plain', { data, reply_to: app.topicName() });
    expect(await ops.replay(id)).toBe('UndeliverableReply');
    const seen = await app.watch(command.reply_to);
    expect(await ops.replay(id)).toBe('reply');
    expect((await until(() => seen[0])).json.response).toBe(201);
    await loseFromRedis(app, id);
    expect(await ops.replay(id, { allowExpired: true, allowForgotten: true })).toBe('OutcomeExpired');
    expect(runs).toHaveLength(1);
  });

  test.concurrent('sends records in their first order, whatever that of their dead letters', async () => {
    const key = fresh();
    const ids = [];
    for (const failures of [2, 1])
      ids.push((await dead(app, 'plain', { data: failing(failures).data }, { key, partition: 0 })).id);
    // The first fails again, so its newest dead letter and record are behind those of the second.
    expect(await ops.replay(ids[0])).toBe('run');
    await app.repliesTo(ids[0], 2);
    await ops.withConnections(async (connections) => {
      const [pass, filter] = [new Replay(connections, {}), { names: ids }];
      for await (const page of lettersInKeyOrder(
        connections,
        await letterRanges(connections, filter),
        filter,
        () => {},
      ))
        await pass.carryOut(page);
    });
    const [[, , first], [, second]] = await Promise.all(ids.map((id, at) => app.repliesTo(id, 3 - at)));
    const offsets = await Promise.all(
      ids.map(async (id) => (await ops.run('inspect', [id])).lines[0].commands[0].deliveries.at(-1).offset),
    );
    expect([first.json.response, second.json.response]).toEqual([201, 201]);
    expect(offsets[0]).toBeLessThan(offsets[1]);
  });

  test("of a follow-up that never left sends it, with the service's credential", async () => {
    const own = await database.serveOnce('servers', SPECS.sourced(), { credential: 'ours' });
    const [topic, lost] = [own.topicName(), fresh()];
    await own.client.request('add', {
      tally: fresh(),
      step: step((ctx) => ctx.send('plain', { tally: lost }, { topic })),
    });
    const letter = await own.deadLetterOf(lost);
    const seen = await own.watch(topic);
    expect(await operator(own, 'sourced', database.url).replay(placeOf(letter), {}, { topic })).toBe('run');
    expect((await until(() => seen[0])).json).toMatchObject({ data: { tally: lost }, authentication_bearer: 'ours' });
  });

  test.concurrent('of a command past its ttl needs leave', async () => {
    const { data, runs } = failing(0);
    const { id } = await dead(app, 'add', { data, reply_to: null, ttl: 1, timestamp: '2020-01-01T00:00:00Z' });
    expect(await ops.replay(id, { allowForgotten: true })).toBe('Expired');
    expect(await ops.run('dead-letters replay', [id, '--yes', '--allow-expired'])).toMatchObject({ code: 0 });
    await until(async () => (await amountsOf(app.worker, data.tally)).length > 0);
    expect(runs).toEqual([{ attempt: 1 }]);
  });

  test.concurrent('of a 500 whose ttl has ended since needs leave', async () => {
    const { data } = failing();
    const timestamp = Date.now() + 3_600_000;
    const { id } = await dead(app, 'plain', { data, ttl: 2 * 3_600_000, timestamp: timestamp - 3_600_000 });
    const verdicts = await ops.withConnections(async (later) => {
      Object.assign(later.settings, { now: () => timestamp + 2 * 3_600_000 });
      const [letter] = await ops.lettersOf(later, id);
      return [await planReplay(later, letter, {}), await planReplay(later, letter, { allowExpired: true })];
    });
    expect(verdicts).toMatchObject([{ why: 'Expired' }, { action: 'run' }]);
  });

  test.concurrent('of a forgotten id needs leave', async () => {
    const { data, runs } = failing();
    const { id } = await dead(app, 'plain', { data });
    await loseFromRedis(app, id);
    expect(await ops.replay(id, { allowExpired: true })).toBe('Forgotten');
    expect(await ops.run('dead-letters replay', [id, '--yes', '--allow-forgotten'])).toMatchObject({ code: 0 });
    expect(await statuses(app, id, 2)).toEqual([500, 201]);
    expect(runs.map(({ attempt }) => attempt)).toEqual([1, 2]);
  });

  test.concurrent('keeps the partition, key and headers of a header sender', async () => {
    const { data, runs } = failing();
    const headers = [
      ['kafka_correlationId', Buffer.from([1, 2, 255])],
      ['kafka_replyTopic', app.replyTopic],
      ['request', 'plain'],
    ];
    await app.post(data, { headers, key: 'k', partition: 1 });
    const letter = await app.deadLetterOf(data.tally);
    const { lines } = await ops.run('dead-letters replay', [placeOf(letter), '--yes']);
    expect(lines).toMatchObject([{ request: 'plain', action: 'run' }]);
    const [, { raw, headers: reply }] = await app.repliesTo(lines[0].id, 2);
    expect(reply['behest-status']).toBe('201');
    expect(raw.headers.map(([, value]) => value)).toContainEqual(headers[0][1]);
    const [{ deliveries }] = (await ops.run('inspect', [lines[0].id])).lines[0].commands;
    expect(deliveries).toMatchObject([{ partition: 1 }, { partition: 1 }]);
    expect(runs).toHaveLength(2);
  });

  test.concurrent.each([
    ['Final', 'add', { data: { tally: 'a', amounts: [-1] }, reply_to: null }, {}],
    ['UnknownRequest', 'nobody', {}, {}],
    ['Unreadable', 'plain', { timestamp: 'yesterday' }, {}],
    ['InvalidReactor', 'plain', { reactor: { domain: 'a', context: 'b' } }, {}],
    ['UndeliverableReply', 'plain', { reply_to: '__consumer_offsets' }, {}],
    ['Truncated', 'plain', {}, { headers: Array.from({ length: 300 }, () => ['a', 'b']) }],
  ])('is refused by name: %s', async (why, request, fields, options) => {
    const { letter } = await dead(app, request, fields, options);
    expect(await ops.replay(placeOf(letter), { allowExpired: true, allowForgotten: true })).toBe(why);
  });

  test.concurrent('is refused for a reused id, and for a topic that is not read', async () => {
    const { command, id, letter } = await dead(app, 'plain', { data: failing().data });
    await app.post({ ...command, data: { tally: 'other' }, reply_to: null });
    expect(await ops.replay(placeOf(await app.deadLetterOf(id, 2)))).toBe('IdConflict');
    expect(await ops.replay(placeOf(letter), {}, { topic: 'other' })).toBe('OtherTopic');
  });

  test('changes nothing in a dry run, without --yes, or after a no', async () => {
    const { data, runs } = failing();
    const { id, letter } = await dead(app, 'add', { data });
    const terminal = ['--import', 'data:text/javascript,process.stdin.isTTY=process.stdout.isTTY=true', MAIN];
    const answering = (input) =>
      start(process.execPath, [...terminal, ...ops.argsOf('dead-letters replay', [id])], { env: ops.env, input }).ended;
    const stored = async () => (await app.redisContents())[redisKey(app, id)];
    const before = await stored();
    expect(
      await Promise.all([
        ops.run('dead-letters replay', [id, '--dry-run', '--yes']),
        ops.run('dead-letters replay', [id]),
        answering('n\n'),
      ]),
    ).toMatchObject([
      { code: 0, lines: [{ place: placeOf(letter), id, request: 'add', reason: 'Failed', action: 'run' }] },
      { code: 1, stdout: '', stderr: expect.stringContaining('add --yes') },
      {
        code: 2,
        stdout: expect.stringMatching(/^PLACE .*\n.* run\n$/),
        stderr: expect.stringContaining('This runs 1 command'),
      },
    ]);
    expect(await stored()).toBe(before);
    expect(runs).toHaveLength(1);
    expect(await answering('y\n')).toMatchObject({ code: 0, stderr: expect.stringContaining('replayed: 1 to run') });
    expect(await statuses(app, id, 2)).toEqual([500, 201]);
  });
});

test('a replay runs a request that a deploy has since added, in the order of its key', async () => {
  const app = await serveOnce('servers', {});
  const order = [];
  const ids = [];
  for (let number = 0; number < 20; number++) {
    const command = app.envelope('plain', { data: { tally: 'a', step: step(() => void order.push(number)) } });
    ids.push(command.id);
    await app.post(command, { key: 'one' });
  }
  await Promise.all(ids.map((id) => app.repliesTo(id)));
  await app.worker.stop();
  await app.addWorker({}, defineService({ identity: app.address, ...SPECS.plain() }));
  const places = await Promise.all(ids.map(async (id) => (await app.deadLetterOf(id)).raw.offset));
  const ops = operator(app, 'plain');
  const old = await ops.run('dead-letters replay', ['--yes'], { BEHEST_RETENTION_MS: '1' });
  expect([old.code, new Set(old.lines.map(({ why }) => why))]).toEqual([2, new Set(['Forgotten'])]);
  expect((await ops.run('dead-letters replay', ['--reason', 'UnknownRequest', '--yes'])).code).toBe(0);
  await until(() => order.length === 20);
  expect(order).toEqual([...ids.keys()].sort((a, b) => places[a] - places[b]));
});

test('a replay of a bare record, whose id comes from its place and time, keeps that id', async () => {
  const topic = uniqueName('emitted');
  const { data, runs } = failing(2);
  const handler = handle(commandNamed(topic), { retry: { attempts: 1 }, run: (_, ctx) => steps.get(data.step)(ctx) });
  const app = await serveOnce('servers', { handlers: [handler] }, { topic });
  onTestFinished(() => removeFromServers(topic));
  const replay = async (count: number) =>
    operator(app, 'plain').replay(placeOf(await app.deadLetterOf(data.tally, count)), {}, { topic });
  await app.post(data, { topic });
  expect([await replay(1), await replay(2)]).toEqual(['run', 'run']);
  await until(() => app.worker.status().counts.outcomes === 3);
  expect([await replay(1), await replay(2)]).toEqual(['Succeeded', 'Succeeded']);
  expect(runs).toHaveLength(3);
});

describe('with tenants and bearers, a replay', () => {
  const spec = SPECS.tenants();
  const revoked = new Set<string>();
  const authenticate = (bearer: string) => (revoked.has(bearer) ? undefined : spec.authenticate(bearer));
  const app = serve('servers', { ...spec, authenticate });
  const ops = operator(app, 'tenants');
  const bearerOf = (user: string) => `${user}.${Date.now() + 3_600_000 + Math.floor(Math.random() * 1e9)}`;

  test("reopens only its own tenant's id", async () => {
    const [kim, lee] = [failing(), failing()];
    const { command, id, letter } = await dead(app, 'plain', {
      data: kim.data,
      authentication_bearer: bearerOf('kim'),
    });
    await app.repliesTo(id);
    const other = { ...command, data: lee.data, authentication_bearer: bearerOf('lee') };
    await app.ask(other);
    expect(await ops.replay(placeOf(letter))).toBe('run');
    expect(await statuses(app, id, 3)).toEqual([500, 500, 201]);
    expect((await app.ask(other)).response).toBe(500);
    expect([kim.runs.length, lee.runs.length]).toEqual([2, 1]);
  });

  test('runs a command whose bearer has expired only with leave, as the principal that it had', async () => {
    const [{ data, runs }, bearer] = [failing(2), bearerOf('kim')];
    const { id } = await dead(app, 'plain', { data, authentication_bearer: bearer });
    revoked.add(bearer);
    expect(await ops.replay(id)).toBe('BearerExpired');
    expect(await ops.replay(id, { asAdmitted: true })).toBe('run');
    await app.deadLetterOf(id, 2);
    expect(JSON.stringify(await app.redisContents())).not.toContain(bearer);
    expect(await ops.replay(id, { asAdmitted: true })).toBe('Replayed,run');
    expect(await statuses(app, id, 3)).toEqual([500, 500, 201]);
    expect(runs.map(({ principal }) => principal)).toEqual(Array(3).fill({ id: 'kim', token: bearer }));
  });

  test('of a refusal needs leave if the command was sent before the retention, and may have run then', async () => {
    const [{ data, runs }, bearer] = [failing(0), bearerOf('kim')];
    revoked.add(bearer);
    const fields = { data, authentication_bearer: bearer, reply_to: null, timestamp: '2020-01-01T00:00:00Z' };
    const { id } = await dead(app, 'plain', fields);
    revoked.delete(bearer);
    expect(await ops.replay(id)).toBe('Forgotten');
    expect(await ops.replay(id, { allowForgotten: true })).toBe('run');
    await until(() => runs.length === 1);
  });

  test('never runs a command whose bearer was not accepted', async () => {
    const { id } = await dead(app, 'plain', { data: failing().data, authentication_bearer: 'kim.1', reply_to: null });
    expect(await ops.replay(id, { asAdmitted: true, allowExpired: true, allowForgotten: true })).toBe('BearerRefused');
  });
});
