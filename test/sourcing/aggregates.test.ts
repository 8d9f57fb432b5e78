import { defineCommand, defineEvent, reject } from 'behest';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { BACKENDS, gate, resultOf, summaryOf } from '../support/service.js';
import { all, amountsOf, append, fresh, patiently, rejected, sourcedSuite, upTo } from './sourced-suite.js';
import { Add, Added, adding, commandNamed, defineTally, Plain, plain, step } from './tally.mjs';

const { serve } = sourcedSuite();

const Noted = defineEvent('noted', { data: z.looseObject({ text: z.string().trim() }) });
const Stray = defineEvent('stray', { data: z.object({}) });
const Vetted = defineEvent('vetted', { data: z.object({ by: z.string().refine(async (by) => by !== 'nobody') }) });
const Vet = defineCommand('vet', { input: z.object({ tally: z.string(), by: z.string() }) });
const Tally = defineTally({ events: [Added, Noted, Vetted] });
const [Open, Change, Single, Silent, Misfile] = ['open', 'change', 'single', 'silent', 'misfile'].map(commandNamed);
const [Shown, Vetoed, Release, Hasty] = ['shown', 'vetoed', 'release', 'hasty'].map(commandNamed);
const Note = defineCommand('note', { input: z.object({ tally: z.string(), text: z.string(), secret: z.string() }) });

const recover = (_, next) => next().catch(() => 'recovered');
const veto = (_, next) => next().then(() => Promise.reject(reject('vetoed', 'on second thoughts')));
const on = (command, more?) => adding(command, more, Tally);
const handlers = [
  plain,
  on(Add),
  on(Open, { instance: 'new' }),
  on(Change, { instance: 'existing' }),
  on(Single, { decide: () => Added({ amount: 7 }), result: undefined }),
  on(Silent, { decide: () => undefined }),
  on(Misfile, { decide: () => [Added({ amount: 1 }), Stray({})] }),
  on(Shown, { returning: ['version', 'state', 'all'] }),
  on(Vetoed, { middleware: [recover, veto] }),
  on(Release, { unique: undefined }),
  on(Hasty, { timeoutMs: 20 }),
  on(Vet, {
    decide: async ({ by }) => [Added({ amount: 1 }), Vetted({ by }), Added({ amount: 2 })],
    retry: { attempts: 1 },
  }),
  on(Note, { decide: (input) => Noted.from(input, { drop: ['secret'], add: { by: 'me' } }) }),
];

describe.each(BACKENDS)('on %s', (backend) => {
  const app = serve(backend, { handlers, events: [Stray] });
  const ask = (command, input, options?) => app.client.request(command, input, options);
  const eventsOf = (tally: string) => all(app.worker.events().read(`tally-${tally}`));

  test('a command says whether its instance must be new, must exist or may be either', async () => {
    const [tally, other] = [fresh(), fresh()];
    expect(resultOf(await ask(Change, { tally }))).toMatchObject([rejected('tally_not_found')]);
    expect(resultOf(await ask(Open, { tally }))).toEqual({ total: 1 });
    expect(resultOf(await ask(Open, { tally }))).toMatchObject([rejected('tally_already_exists')]);
    expect(resultOf(await ask(Change, { tally }))).toEqual({ total: 2 });
    expect(resultOf(await ask(Add, { tally }))).toEqual({ total: 3 });
    expect(resultOf(await ask(Add, { tally: other }))).toEqual({ total: 1 });
  });

  test('events keep their order around one whose schema is asynchronous, and none is stored if it refuses', async () => {
    const tally = fresh();
    expect((await ask(Vet, { tally, by: 'nobody' })).status).toBe(500);
    expect(resultOf(await ask(Vet, { tally, by: 'kim' }))).toEqual({ total: 3 });
    expect((await eventsOf(tally)).map(({ data }) => data)).toEqual([{ amount: 1 }, { by: 'kim' }, { amount: 2 }]);
  });

  test('decide gives no, one or several events, and the reply is null without a result', async () => {
    const tally = fresh();
    expect(resultOf(await ask(Silent, { tally }))).toEqual({ total: 0 });
    expect(resultOf(await ask(Add, { tally, amounts: [] }))).toEqual({ total: 0 });
    expect(resultOf(await ask(Single, { tally }))).toBeNull();
    expect(resultOf(await ask(Add, { tally, amounts: [2, 3] }))).toEqual({ total: 12 });
    expect(await amountsOf(app.worker, tally)).toEqual([7, 2, 3]);
  });

  test('commands for one instance run one at a time, whatever their keys', async () => {
    const [tally, seen] = [fresh(), [] as number[]];
    const input = { tally, step: step(async (_, { total }) => seen.push(total)) };
    await Promise.all(upTo(30).map(() => ask(Add, input, { key: fresh() })));
    expect(seen).toEqual(upTo(30).map((count) => count - 1));
  });

  test('a version conflict reloads and decides again, and spends no attempt', async () => {
    const [tally, seen] = [fresh(), [] as number[][]];
    const rival = step(async ({ attempt }, { total }) => {
      if (seen.push([total, attempt]) < 3) await append(app.worker, tally, 10);
    });
    expect(resultOf(await ask(Add, { tally, step: rival }))).toEqual({ total: 21 });
    expect(seen).toEqual([0, 10, 20].map((total) => [total, 1]));
  });

  test('a stale cache decides nothing: not a success, a refusal, a failure or "not found"', async () => {
    const tally = fresh();
    await ask(Change, { tally });
    await append(app.worker, tally, 5);
    expect(resultOf(await ask(Change, { tally }))).toEqual({ total: 6 });
    await append(app.worker, tally, 10);
    expect(resultOf(await ask(Add, { tally, amounts: [-16] }))).toEqual({ total: 0 });
    await append(app.worker, tally, 1);
    expect(resultOf(await ask(Silent, { tally }))).toEqual({ total: 1 });
    await append(app.worker, tally, 1);
    const needsTwo = step((_, { total }) => expect(total).toBe(2));
    expect(resultOf(await ask(Add, { tally, step: needsTwo }))).toEqual({ total: 3 });
    await append(app.worker, tally, -3);
    expect(resultOf(await ask(Add, { tally, amounts: [-1] }))).toMatchObject([rejected('below_zero')]);
  });

  test('an instance that this worker has never seen is not taken for new', async () => {
    const tally = fresh();
    await append(app.worker, tally, 5);
    expect(resultOf(await ask(Open, { tally }))).toMatchObject([rejected('tally_already_exists')]);
  });

  test('a value is not freed by a decision that a conflict has undone', async () => {
    const [tally, claim] = [fresh(), fresh()];
    await ask(Plain, { tally, claim });
    const releasing = step(async (ctx, { total }) => {
      if (total > 0) return;
      await ctx.release({ owner: tally });
      await append(app.worker, tally, 1);
    });
    expect(resultOf(await ask(Release, { tally, step: releasing }))).toEqual({ total: 2 });
    expect(summaryOf(await ask(Plain, { tally: fresh(), claim }))).toBe('422 AlreadyTaken');
  });

  test('an event that fails its schema, or is not listed, is never stored, nor are those beside it', async () => {
    const [tally, id] = [fresh(), fresh()];
    expect(summaryOf(await ask(Add, { tally, amounts: [1, 0.5] }, { id }))).toBe('500 Failed');
    expect((await app.deadLetterOf(id)).headers['behest-detail']).toContain('the event added does not fit its schema');
    expect(summaryOf(await ask(Misfile, { tally }))).toBe('500 Failed');
    expect(resultOf(await ask(Add, { tally }))).toEqual({ total: 1 });
  });

  test('a failure that middleware recovers from leaves no events', async () => {
    const tally = fresh();
    expect(resultOf(await ask(Vetoed, { tally }))).toBe('recovered');
    expect(resultOf(await ask(Add, { tally }))).toEqual({ total: 1 });
  });

  test('a decision that passes its time limit stores nothing, and lets go of the instance', async () => {
    const [tally, late] = [fresh(), gate()];
    await ask(Add, { tally });
    const reply = await ask(Hasty, { tally, step: step(() => late.opened) }, { key: fresh() });
    expect(summaryOf(reply)).toBe('504 HandlerTimeout');
    expect(resultOf(await ask(Add, { tally }, { key: fresh() }))).toEqual({ total: 2 });
    late.open();
    expect(resultOf(await ask(Add, { tally }))).toEqual({ total: 3 });
  });

  test("an event can be derived from a command's fields, and what its schema gives is stored", async () => {
    const tally = fresh();
    await ask(Note, { tally, text: ' a\0b ', secret: 'hush' });
    expect((await eventsOf(tally)).map(({ data }) => data)).toEqual([{ tally, text: 'a\0b', by: 'me' }]);
  });

  test("each event carries its stamps and the sender's metadata", async () => {
    const [tally, id, correlationId, before] = [fresh(), fresh(), fresh(), Date.now()];
    const metadata = { note: 'a\0b', 'k\0': [1], big: 2n ** 70n };
    await ask(Add, { tally, amounts: [1, 2] }, { id, correlationId, metadata, returning: 'nothing' });
    const events = await eventsOf(tally);
    expect(events).toEqual(
      [1, 2].map((version) => ({
        type: 'added',
        data: { amount: version },
        id: expect.stringMatching(/^[\da-f-]{36}$/),
        stream: `tally-${tally}`,
        version,
        position: events[0].position + version - 1,
        time: expect.toSatisfy((time) => time >= before && time <= Date.now()),
        metadata,
        correlationId,
        causationId: id,
      })),
    );
    expect(events[0].id).not.toBe(events[1].id);
  });

  test.each(['plain-token', 'a "quoted" token'])('the bearer %s is never stored with an event', async (bearer) => {
    const tally = fresh();
    const metadata = { headers: [{ authorization: `Bearer ${bearer}` }], [bearer]: 2n ** 70n };
    await ask(Add, { tally }, { bearer, metadata });
    const [event] = await eventsOf(tally);
    expect(event.metadata).toEqual({ headers: [{ authorization: 'Bearer [redacted]' }], '[redacted]': 2n ** 70n });
  });

  test.each([
    ['result', { total: 2 }],
    ['nothing', null],
    ['version', { version: 1 }],
    ['state', { total: 2 }],
    ['all', { result: { total: 2 }, version: 1, state: { total: 2 }, events: [Added({ amount: 2 })] }],
  ])('returning %s', async (returning, data) => {
    expect(resultOf(await ask(Shown, { tally: fresh(), amounts: [2] }, { returning }))).toEqual(data);
  });

  test('a sender cannot ask for what the handler does not list', async () => {
    const tally = fresh();
    for (const returning of ['version', 'state', 'all', 'constructor', 7]) {
      const reply = await app.ask(app.envelope('add', { data: { tally }, meta_data: { returning } }));
      expect(reply).toMatchObject({ response: 422, errors: [{ field: 'meta_data.returning' }] });
    }
    expect(await eventsOf(tally)).toEqual([]);
  });

  test('hostile names are data, and each has its own stream', async () => {
    const base = fresh();
    const names = [
      "'; drop table behest.events; --",
      '\0',
      '\\u0000',
      '"',
      '\\',
      '%',
      '\ud800',
      '\ufffd',
      'é',
      'e\u0301',
    ];
    for (const name of names) expect(resultOf(await ask(Open, { tally: base + name }))).toEqual({ total: 1 });
    for (const name of names) expect(await eventsOf(base + name)).toMatchObject([{ stream: `tally-${base}${name}` }]);
    expect(summaryOf(await ask(Open, { tally: 'é'.repeat(100) }))).toBe('413 TooLarge');
  });

  test('two workers that write to one instance lose nothing and overdraw nothing', async () => {
    const [tally, workers] = [fresh(), [app.worker, await app.addWorker()]];
    await append(app.worker, tally, 25);
    const [both, arrived] = [gate(), new Set()];
    const collide = (place: number) => step(() => (arrived.add(place).size === 2 ? both.open() : both.opened));
    const replies = await Promise.all(
      upTo(40).map((n) => workers[n % 2].dispatch(Add, { tally, amounts: [-1], step: collide(n % 2) }, patiently)),
    );
    const totals = replies.flatMap((reply) => (reply.ok ? reply.result.total + 1 : []));
    expect(totals.sort((a, b) => a - b)).toEqual(upTo(25));
    expect(await app.worker.events().state(Tally, tally)).toEqual({ state: { total: 0 }, version: 26 });
  });
});
