// The commands that only look: dead-letters list and show, and inspect.
import { beforeAll, describe, expect, test } from 'vitest';
import { relatedEvents } from '../../src/event-store/postgres/related-events.js';
import { inspect } from '../../src/operations/inspect.js';
import { viewOf } from '../../src/operations/letter-view.js';
import { all, amountsOf, fresh, sourcedSuite } from '../sourcing/sourced-suite.js';
import { Plain, step } from '../sourcing/tally.mjs';
import { sql } from '../support/postgres.js';
import { gate, serve, until } from '../support/service.js';
import { failing, operator, placeOf } from './operator.js';
import { SPECS } from './service.mjs';

const database = sourcedSuite();
const BEARER = 'kim.99999999999999.s3cr3t/"é';
const HOSTILE = 'a\x1b[2J\u202eb';
const RAW_CONTROL = /[^\P{Cc}\n]|\u202e/u;

function inspecting(ops: ReturnType<typeof operator>) {
  return (id: string, search = {}) => ops.withConnections((at) => inspect(at, { id, limit: 100, ...search }, () => {}));
}

describe.concurrent('dead letters', () => {
  const app = serve('servers', SPECS.plain());
  const ops = operator(app, 'plain');
  const ids = { failed: fresh(), unknown: `id ${HOSTILE}` };
  let between: string;

  beforeAll(async () => {
    await app.post('written by no worker', { topic: app.deadLetterTopic });
    await app.ask(app.envelope('plain', { id: ids.failed, data: failing().data }));
    const first = Date.now();
    await until(() => Date.now() > first + 1);
    between = new Date(first + 1).toISOString();
    await app.ask(app.envelope(HOSTILE, { id: ids.unknown, data: { [HOSTILE]: HOSTILE } }), { key: HOSTILE });
  });

  test('are listed by reason, request, time and id', async () => {
    const listed = async (...flags: string[]) => {
      const { lines } = await ops.run('dead-letters list', flags);
      return lines.map(({ id }) => id).filter((id) => Object.values(ids).includes(id));
    };
    expect(
      await Promise.all([
        listed('--reason', 'failed', '--reason', 'Other', '--since', '1h'),
        listed('--request', HOSTILE),
        listed('--since', between),
        listed('--until', between, `{${ids.failed.toUpperCase()}}`, '0:2'),
      ]),
    ).toEqual([[ids.failed], [ids.unknown], [ids.unknown], [ids.failed]]);
  });

  test('reach a terminal escaped, as a table or as JSON', async () => {
    const [list, shown, inspected, json] = await Promise.all([
      ops.onTerminal('dead-letters list', ['0:1', '0:2']),
      ops.onTerminal('dead-letters show', ['0:1', '0:2']),
      ops.onTerminal('inspect', [ids.unknown]),
      ops.onTerminal('dead-letters show', ['0:2', '--json']),
    ]);
    for (const { stdout } of [list, shown, inspected, json]) {
      expect(stdout).toContain('a\\u001b[2J\\u202eb');
      expect(stdout).not.toMatch(RAW_CONTROL);
    }
    const [heading, ...rows] = list.stdout.trimEnd().split('\n');
    expect(rows.map((row) => row.slice(heading.indexOf('ATTEMPTS')))).toEqual([
      '1         open   Error: the disk is full',
      expect.stringMatching(/^0 {9}open {3}no handler/),
    ]);
    expect(shown.stdout).toMatch(/^detail +Error: the disk is full\n +at /m);
    expect(JSON.parse(json.stdout)).toMatchObject({ key: HOSTILE, command: { data: { [HOSTILE]: HOSTILE } } });
  });

  const whole = (id: string) => ({ id, request: 'nobody', authentication_bearer: BEARER });
  const json = JSON.stringify;
  const nest = [
    ['kafka_correlationId', '1'],
    ['request', 'nobody'],
  ];
  test.for<[string, (id: string) => string | Buffer, object[]?]>([
    ['JSON, and repeated in its data', (id) => json({ ...whole(id), data: { [BEARER]: [`is ${BEARER}`] } })],
    ['PascalCase', (id) => json({ Id: id, Request: 'nobody', AuthenticationBearer: BEARER })],
    ['escapes', (id) => json(whole(id)).replace('s3cr3t', '\\u00733cr3t')],
    ['UTF-16', (id) => Buffer.from(`\ufeff${json(whole(id))}`, 'utf16le')],
    ['an envelope that is refused', (id) => json({ ...whole(id), ttl: 'long' })],
    ['broken JSON', (id) => json(whole(id)).slice(0, -1)],
    ['JSON that was encoded twice', (id) => json(json(whole(id)))],
    ['an envelope inside data', (id) => json({ id, request: 'nobody', data: { inner: whole(id) } })],
    ['a header', () => '{}', [...nest, ['authorization', `Bearer ${BEARER}`]]],
    ["another request's envelope", (id) => json({ ...whole(id), request: 'other' }), nest],
  ])('are shown without a bearer in %s', async ([, encode, headers = []]) => {
    const mark = fresh();
    await app.post(encode(mark), { headers: [...headers, ['mark', mark], ['x-token', BEARER]] });
    const isIt = (record) => record.headers.mark === mark;
    const letter = await until(async () => (await app.recordsOn(app.deadLetterTopic)).find(isIt));
    const [view] = await ops.withConnections(async (at) => (await ops.lettersOf(at, placeOf(letter))).map(viewOf));
    expect(view.headers).toContain('x-token');
    expect(JSON.stringify(view)).not.toContain('3cr3t');
  });

  test('say what is wrong with a request for them', async () => {
    expect(
      await Promise.all([
        ops.run('dead-letters show', ['0:99999']),
        ops.run('dead-letters list', ['--since', 'yesterday']),
        ops.run('dead-letters list', [], { BEHEST_NAMESPACE: `${app.namespace}.other` }),
      ]),
    ).toMatchObject([
      { code: 2, stderr: expect.stringContaining('no dead letter') },
      { code: 1, stderr: expect.stringContaining('such as 30m') },
      { code: 1, stderr: expect.stringContaining('set BEHEST_NAMESPACE') },
    ]);
  });
});

describe('inspect', () => {
  const app = database.serve('servers', SPECS.subscribed());
  const ops = operator(app, 'subscribed', database.url);
  const look = inspecting(ops);

  test('draws what caused what, through follow-ups, events and a process manager', async () => {
    const [id, doomed] = [fresh().toUpperCase(), failing()];
    const followUps = step((ctx) => ctx.send(Plain, doomed.data));
    await app.ask(app.envelope('add', { id, data: { tally: 'source', step: followUps } }));
    await app.deadLetterOf(doomed.data.tally);
    await until(async () => (await amountsOf(app.worker, 'second')).length > 0);
    const { code, stdout } = await ops.onTerminal('inspect', [id.toLowerCase()]);
    expect(code).toBe(0);
    expect(stdout).toMatch(/^outcome +201 done at 20.*\nattempts +1\nresult +{"total":1}\nsent .* offset \d+\n/m);
    const drawn = stdout.slice(stdout.indexOf('WHAT')).trimEnd().split('\n').slice(1);
    expect(drawn.map((line) => line.replace(/ +20\d\d-.*/, '').replace(/(?<=[\w)]) {2,}/, ' = '))).toEqual([
      'add = 201 done',
      '├─ event added = tally-source version 1',
      '│  ├─ add (from relay) = 201 done',
      '│  │  └─ event added = tally-first version 1',
      '│  └─ add (from relay) = 201 done',
      '│     └─ event added = tally-second version 1',
      '└─ plain = 500 failed, dead letter 0:0',
    ]);
    expect(await look(id, { limit: 1 })).toMatchObject({ limited: true, events: { length: 2 } });
  });

  test('tells a running command from a queued one, and a reused id from a duplicate', async () => {
    const [held, started] = [gate(), gate()];
    const data = { tally: 'a', step: step(() => Promise.all([started.open(), held.opened])) };
    const command = app.envelope('plain', { data });
    await app.post(command, { key: 'k' });
    await started.opened;
    expect((await look(command.id)).commands).toMatchObject([{ state: 'running', attempts: 1 }]);
    held.open();
    await app.repliesTo(command.id);
    await app.ask({ ...command, data: { tally: 'b' } }, { key: 'k' });
    await app.ask(command, { key: 'k' });
    const [{ deliveries }] = (await look(command.id)).commands;
    expect(deliveries.map(({ conflict }) => conflict)).toEqual([undefined, true, undefined]);

    await app.worker.stop();
    const waiting = app.envelope('plain');
    await app.post(waiting);
    expect((await look(waiting.id)).commands).toMatchObject([{ state: 'queued' }]);
    app.worker = await app.addWorker();
  });

  test('finds a command that no topic has, and searches only since the time that is given', async () => {
    const id = fresh();
    await app.worker.dispatch('add', { tally: id }, { id });
    expect(await look(id)).toMatchObject({ commands: [{ status: 201, deliveries: [] }], events: [{ version: 1 }] });
    const sent = app.envelope('add', { data: { tally: id } });
    await app.ask(sent);
    const since = Date.now() + 60_000;
    expect(await look(sent.id, { since })).toMatchObject({ commands: [{ status: 201, deliveries: [] }], events: [] });
  });

  test('draws commands that name each other as their cause', async () => {
    const [a, b, correlation_id] = [fresh(), fresh(), fresh()];
    await app.ask(app.envelope('plain', { id: a, causation_id: b, correlation_id, data: { tally: 'a' } }));
    await app.ask(app.envelope('plain', { id: b, causation_id: a, correlation_id, data: { tally: 'a' } }));
    const { stdout } = await ops.onTerminal('inspect', [correlation_id]);
    expect(stdout).toMatch(/^WHAT.*\nplain .*\n└─ plain .*\n$/);
  });

  test('says what it could not search, and when it has found nothing', async () => {
    const command = app.envelope('plain', { data: { tally: 'a' } });
    await app.ask(command);
    const elsewhere = { BEHEST_TOPIC: `${app.topic}.gone` };
    expect(
      await Promise.all([ops.run('inspect', [command.id], elsewhere), ops.run('inspect', ['nothing'])]),
    ).toMatchObject([
      { code: 1, lines: [{ commands: [{ status: 201 }], problems: [expect.stringContaining('there is no topic')] }] },
      { code: 2, lines: [{ commands: [], events: [] }] },
    ]);
  });

  test('searches a long log in steps, and reports its progress', async () => {
    const [log] = await sql(
      database.url,
      "insert into behest.logs (namespace, tenant, head) values ('long', '', 45000) returning id",
    );
    await sql(
      database.url,
      `insert into behest.events select $1, n, n, to_timestamp(n), gen_random_uuid(), 1, 's', 't', '{}', '{}',
        case when n in (1, 5000, 5001, 25000, 25001, 45000) then 'sought' else 'other' end, 'c' from generate_series(1, 45000) n`,
      [log.id],
    );
    const search = (since?: number) =>
      ops.withConnections(async (at) => {
        const steps = [];
        const wanted = { ids: ['sought'], tenant: undefined, since, onProgress: (done) => steps.push(done) };
        const found = await all(relatedEvents((await at.postgres()).sql, 'long', wanted));
        return [found.map(({ position }) => position), steps];
      });
    expect(await search()).toEqual([
      [45_000, 25_001, 25_000, 5001, 5000, 1],
      [20_000, 40_000, 45_000],
    ]);
    expect(await search(25_001_000)).toEqual([[45_000, 25_001], [20_000]]);
  });
});

describe('for a failure that an earlier release has dead-lettered at each delivery, inspect', () => {
  const app = serve('servers', SPECS.plain());

  test('points at the letter that has the cause', async () => {
    const command = app.envelope('plain', { data: failing().data });
    await app.ask(command);
    const letter = await app.deadLetterOf(command.id);
    const detail = 'the command failed; the log and the dead letter have the cause';
    const headers = Object.entries({ ...letter.headers, 'behest-detail': detail });
    await app.post(command, { topic: app.deadLetterTopic, headers });
    await app.deadLetterOf(command.id, 2);
    const { commands } = await inspecting(operator(app, 'plain'))(command.id);
    expect(commands[0].dead_letters).toMatchObject([
      { place: placeOf(letter), detail: expect.stringContaining('the disk is full') },
    ]);
  });
});

describe('with tenants, inspect', () => {
  const app = serve('servers', SPECS.tenants());
  const look = inspecting(operator(app, 'tenants'));

  test("finds each tenant's outcome of an id", async () => {
    const command = app.envelope('plain', { data: failing().data });
    for (const user of ['kim', 'lee'])
      await app.ask({ ...command, authentication_bearer: `${user}.99999999999999` }, { key: 'k' });
    const [kim, lee] = [
      { tenant: 'kim', status: 500, dead_letters: { length: 1 } },
      { tenant: 'lee', status: 201 },
    ];
    expect((await look(command.id)).commands).toMatchObject([kim, lee]);
    expect((await look(command.id, { tenant: 'lee' })).commands).toMatchObject([lee]);
  });

  test('finds a 401, which leaves only its reply', async () => {
    const command = app.envelope('plain', { authentication_bearer: 'kim.1' });
    await app.ask(command);
    await expect.poll(async () => (await look(command.id)).commands).toMatchObject([{ status: 401 }]);
  });
});
