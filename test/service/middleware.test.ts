import { randomUUID } from 'node:crypto';
import { Rejection, reject } from 'behest';
import { beforeEach, expect, test } from 'vitest';
import { resultOf, serve, summaryOf } from '../support/service.js';
import { Act, commandNamed, fail, script, scripted } from './script.js';

const calls: string[] = [];
beforeEach(() => void calls.splice(0));

const tracing = (name) => async (_, next) => {
  calls.push(`before ${name}`);
  try {
    const result = await next();
    calls.push(`after ${name}`);
    return result;
  } catch (error) {
    calls.push(`${error instanceof Rejection ? 'refused' : 'failed'} ${name}`);
    throw error;
  }
};
const wrapped = (name, middleware) => scripted(commandNamed(name), { middleware: [middleware] });

const app = serve('servers', {
  middleware: [tracing('outer'), tracing('inner')],
  handlers: [
    scripted(Act),
    wrapped('traced', tracing('own')),
    wrapped('instead', () => 'cached'),
    wrapped('barred', () => Promise.reject(reject('closed'))),
    wrapped('decorated', async (ctx, next) => [ctx.command.request, await next()]),
    wrapped('recovered', (_, next) => next().catch(() => 'fallback')),
  ],
});

test("the service's middleware wraps the handler's, first outermost", async () => {
  await app.client.request('traced', script(() => void calls.push('run')).data);
  expect(calls.join(', ')).toBe('before outer, before inner, before own, run, after own, after inner, after outer');
});

test("one handler's middleware does not wrap another, and none runs for a duplicate", async () => {
  const [{ data }, id] = [script(), randomUUID()];
  for (const _ of [1, 2]) await app.client.request(Act, data, { id });
  expect(calls).toEqual(['before outer', 'before inner', 'after inner', 'after outer']);
});

test('middleware sees each attempt fail, and can tell a refusal from a failure', async () => {
  await app.client.request(Act, script(fail).data);
  await app.client.request(Act, {});
  const ends = calls.filter((call) => /^(failed|refused) outer/.test(call));
  expect(ends).toEqual(['failed outer', 'failed outer', 'failed outer', 'refused outer']);
});

test('middleware may answer or refuse instead of the handler', async () => {
  const { data, runs } = script();
  expect(resultOf(await app.client.request('instead', data))).toBe('cached');
  expect(summaryOf(await app.client.request('barred', data))).toBe('400 HandleSpecificError.closed');
  expect(runs).toEqual([]);
});

test('what middleware returns is the result', async () => {
  expect(resultOf(await app.client.request('decorated', script().data))).toEqual(['decorated', 'done']);
});

test('a failure that middleware recovers from is a success that keeps its values, but sends no follow-up', async () => {
  const topic = app.topicName();
  await app.watch(topic);
  const claim = { field: 'name', value: 'kim', owner: 'u1' };
  const { data } = script(
    (ctx) => {
      ctx.send(Act, script().data, { topic });
      fail();
    },
    [claim],
  );
  expect(resultOf(await app.client.request('recovered', data))).toBe('fallback');
  expect(await app.recordsOn(topic)).toEqual([]);
  expect(await app.worker.claims.get(claim)).toEqual({ owner: 'u1' });
});
