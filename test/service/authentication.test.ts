import { randomUUID } from 'node:crypto';
import { reject } from 'behest';
import { describe, expect, test } from 'vitest';
import { BACKENDS, gate, resultOf, serve, serveOnce, summaryOf, until } from '../support/service.js';
import { Act, script, scripted } from './script.js';

const bearers = new Map<string, () => unknown>();

function bearerFor(answer: string | (() => unknown)): string {
  const bearer = `token-${randomUUID()}`;
  bearers.set(bearer, typeof answer === 'string' ? () => ({ id: answer, team: 'red', token: bearer }) : answer);
  return bearer;
}

describe.each(BACKENDS)('on %s', (backend) => {
  const app = serve(backend, { authenticate: async (bearer) => bearers.get(bearer)?.(), handlers: [scripted(Act)] });
  const request = (data, bearer, id = undefined) => app.client.request(Act, data, { bearer, id });

  test('the handler is given the principal', async () => {
    const { data } = script(({ principal }) => [principal.id, principal.team]);
    expect(resultOf(await request(data, bearerFor('kim')))).toEqual(['kim', 'red']);
  });

  test.each([
    ['no bearer', () => undefined],
    ['an unknown bearer', () => 'forged'],
    ['a check that throws', () => bearerFor(() => Promise.reject(new Error('bad signature')))],
    ['a principal without an id', () => bearerFor(() => ({ name: 'kim' }))],
    ['a check that gives true', () => bearerFor(() => true)],
  ])('%s is a 401 that uses up no id', async (_, stranger) => {
    const [{ data, runs }, id] = [script(), randomUUID()];
    expect(summaryOf(await request(script().data, stranger(), id))).toBe('401 Unauthorized');
    expect(summaryOf(await request(data, bearerFor('kim'), id))).toBe('201');
    expect(runs).toHaveLength(1);
  });

  test('a stranger learns nothing about the validity of its data', async () => {
    expect(summaryOf(await request({}, 'forged'))).toBe('401 Unauthorized');
  });

  test('authenticate may refuse in its own words', async () => {
    const bearer = bearerFor(() => Promise.reject(reject('suspended', 'ask support', { status: 403 })));
    expect(summaryOf(await request(script().data, bearer))).toBe('403 HandleSpecificError.suspended');
  });

  test('an outcome goes to its principal under any bearer, and to nobody else', async () => {
    const [{ data, runs }, id] = [script(), randomUUID()];
    const first = await request(data, bearerFor('kim'), id);
    expect(await request(data, bearerFor('kim'), id)).toEqual(first);
    expect(summaryOf(await request(data, bearerFor('lee'), id))).toBe('409 IdConflict');
    expect(summaryOf(await request(data, 'forged', id))).toBe('401 Unauthorized');
    expect(runs).toHaveLength(1);
  });

  test('an expired bearer gets the outcome that it earned, and nothing else', async () => {
    const [{ data, runs }, id, bearer] = [script(), randomUUID(), bearerFor('kim')];
    const first = await request(data, bearer, id);
    bearers.delete(bearer);
    expect(await request(data, bearer, id)).toEqual(first);
    expect((await request({ ...data, more: 1 }, bearer, id)).ok).toBe(false);
    expect(summaryOf(await request(data, bearer))).toBe('401 Unauthorized');
    expect(runs).toHaveLength(1);
  });

  test('a bearer that expires while its command runs gets that outcome for a duplicate', async () => {
    const { open, opened } = gate();
    const [{ data, runs }, id, bearer] = [script(() => opened), randomUUID(), bearerFor('kim')];
    const first = request(data, bearer, id);
    await until(() => runs.length);
    const refused = gate();
    bearers.set(bearer, refused.open);
    const second = request(data, bearer, id);
    await refused.opened;
    open();
    expect(await second).toEqual(await first);
    expect(runs).toHaveLength(1);
  });

  test('a worker that takes a command over runs it as its principal, though the bearer has expired', async () => {
    const spec = { authenticate: (bearer) => bearers.get(bearer)?.(), handlers: [scripted(Act)] };
    const hasty = await serveOnce(backend, spec, { stopTimeoutMs: 0, abortGraceMs: 0 });
    const [{ data, runs }, bearer] = [script((ctx) => ctx.attempt > 1 || gate().opened), bearerFor('kim')];
    const reply = hasty.client.request(Act, data, { bearer });
    await until(() => runs.length);
    bearers.delete(bearer);
    await hasty.worker.stop();
    await hasty.addWorker();
    expect((await reply).status).toBe(201);
    expect(runs[1].principal).toEqual({ id: 'kim', team: 'red', token: bearer });
  });

  test("a slow check does not let a key's later commands, or a later duplicate, go first", async () => {
    const { open, opened } = gate();
    const order: number[] = [];
    const [one, two] = [1, 2].map((number) => script(() => order.push(number)).data);
    const slow = bearerFor(() => opened.then(() => ({ id: 'kim' })));
    const id = randomUUID();
    const replies = [
      app.client.request(Act, one, { key: 'k', id, bearer: slow }),
      app.client.request(Act, two, { key: 'k', bearer: bearerFor('kim') }),
      app.client.request(Act, one, { key: 'k', id, bearer: bearerFor('kim') }),
    ];
    await until(() => app.worker.status().held === 3);
    await request(script().data, bearerFor('lee'));
    open();
    expect((await Promise.all(replies)).map(summaryOf)).toEqual(['201', '201', '201']);
    expect(order).toEqual([1, 2]);
  });

  test('a bearer reaches no reply, log or Redis key, even when an error repeats it', async () => {
    const bearer = bearerFor('kim');
    const rude = bearerFor(() => Promise.reject(new Error(`cannot verify ${rude}`)));
    const logging = script((ctx) => {
      ctx.log.info({ command: ctx.command }, 'running');
      return ctx.command;
    });
    const replies = await Promise.all([
      request(logging.data, bearer),
      request(script(() => Promise.reject(new Error(`upstream refused ${bearer}`))).data, bearer),
      request(script(() => Promise.reject(reject('no', `${bearer} may not`))).data, bearer),
      request(script().data, rude),
      app.ask(app.envelope('act', { authentication_bearer: bearer, schema: 2 })),
      app.ask(app.envelope('act', { authentication_bearer: [bearer] })),
      app.post(`{"authentication_bearer":"${bearer}" oops}`).then(() => app.deadLetterOf('oops').then(() => {})),
    ]);
    const details = (await app.recordsOn(app.deadLetterTopic)).map(({ headers }) => headers);
    const stored = backend === 'servers' ? await app.redisContents() : {};
    const everything = JSON.stringify([replies, app.logs, details, stored]);
    for (const secret of [bearer, rude]) expect(everything).not.toContain(secret.slice(-12));
  });

  if (backend === 'memory') return;

  test('Redis holds no bearer, command data or claimed value, during a run or after it, and nor does the log', async () => {
    const { open, opened } = gate();
    const bearer = bearerFor('kim');
    const { data, runs } = script(() => opened, [{ field: 'email', value: 'private@example.com', owner: 'u1' }]);
    const reply = request({ ...data, card: 'private-card' }, bearer);
    await until(() => runs.length);
    const during = await app.redisContents();
    open();
    await reply;
    expect(JSON.stringify(during)).toContain('u1');
    const everything = JSON.stringify([during, await app.redisContents(), app.logs]);
    for (const secret of [bearer, 'private']) expect(everything).not.toContain(secret);
  });
});
