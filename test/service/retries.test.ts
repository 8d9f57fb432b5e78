import { randomUUID } from 'node:crypto';
import { defineCommand, handle, reject } from 'behest';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { BACKENDS, resultOf, serve, summaryOf } from '../support/service.js';
import { Act, commandNamed, fail, script, scripted } from './script.js';

const Patient = commandNamed('patient');
const Once = commandNamed('once');
const Lookup = defineCommand('lookup', { input: z.object({}) });
const handlers = [
  scripted(Act),
  scripted(Patient, { retry: { attempts: 4, backoffMs: 40 } }),
  scripted(Once, { retry: { attempts: 1 } }),
  handle(Lookup, { prepare: (_, ctx) => (ctx.attempt === 1 ? fail() : {}), run: (_, ctx) => ctx.attempt }),
];

describe.each(BACKENDS)('on %s', (backend) => {
  const app = serve(backend, { handlers });

  test('a handler that throws is tried again, and ctx.attempt counts', async () => {
    const { data, runs } = script((ctx) => (ctx.attempt < 3 ? fail() : 'at last'));
    const id = randomUUID();
    expect(resultOf(await app.client.request(Act, data, { id }))).toBe('at last');
    expect(runs.map(({ attempt }) => attempt)).toEqual([1, 2, 3]);
    expect(await app.deadLetterReasons(id)).toEqual([]);
  });

  test('an earlier step that throws is tried again too', async () => {
    expect(resultOf(await app.client.request(Lookup, {}))).toBe(2);
  });

  test.each([
    [3, Act],
    [1, Once],
  ])('after %i attempts the command has failed', async (attempts, command) => {
    const { data, runs } = script(fail);
    expect(summaryOf(await app.client.request(command, data))).toBe('500 Failed');
    expect(runs).toHaveLength(attempts);
  });

  test('a rejection is final', async () => {
    const { data, runs } = script((ctx) => (ctx.attempt === 1 ? fail() : Promise.reject(reject('no'))));
    expect((await app.client.request(Act, data)).status).toBe(400);
    expect(runs).toHaveLength(2);
  });

  test('the wait doubles, less at most half', async () => {
    const times: number[] = [];
    await app.client.request(Patient, script(() => fail(times.push(performance.now()))).data);
    // A timer may fire a little early by this clock.
    for (const [at, least] of [20, 40, 80].entries()) expect(times[at + 1] - times[at]).toBeGreaterThan(least * 0.75);
  });

  test("a key's next command waits for the retries of the one before", async () => {
    const order: string[] = [];
    const first = script(() => fail(order.push('first')));
    const second = script(() => order.push('second'));
    await Promise.all([first, second].map(({ data }) => app.client.request(Act, data, { key: 'one' })));
    expect(order).toEqual(['first', 'first', 'first', 'second']);
  });

  const circular = new Error('round');
  circular.cause = circular;
  const unreadable = Object.defineProperty(new Error(), 'message', { get: fail });

  test.each([
    ['nothing', undefined],
    ['null', null],
    ['a symbol', Symbol('odd')],
    ['an object with no prototype', Object.create(null)],
    ['an error that causes itself', circular],
    ['an error that cannot be read', unreadable],
    ['a very long error', new Error('x'.repeat(2 ** 21))],
    ['something that looks like a rejection', { name: 'Rejection', errors: [{ status: 201 }] }],
  ])('a handler that throws %s gives a 500', async (_, thrown) => {
    expect(summaryOf(await app.client.request(Once, script(() => Promise.reject(thrown)).data))).toBe('500 Failed');
  });
});
