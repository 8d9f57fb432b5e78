import { defineCommand, handle } from 'behest';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { BACKENDS, resultOf, serve, summaryOf } from '../support/service.js';
import { Act, script, scripted } from './script.js';

const MIB = 2 ** 20;
const Count = defineCommand('count', { input: z.array(z.number()) });
const handlers = [scripted(Act), handle(Count, { run: () => {} })];
const claims = (count, field) => Array.from({ length: count }, (_, value) => ({ field, value }));
const headers = (count) => Array.from({ length: count }, (_, at) => [`h${at}`, 'v']);
const nested = (levels) => JSON.parse(`${'['.repeat(levels)}${']'.repeat(levels)}`);

describe.each(BACKENDS)('with low limits, on %s', (backend) => {
  const limits = { maxCommandBytes: 2000, maxResultBytes: 100, maxDepth: 8, maxHeaders: 4, maxClaims: 3, maxErrors: 2 };
  const app = serve(backend, { handlers }, limits);
  const act = (data, fields = {}) => app.envelope('act', { data, ...fields });
  const ofBytes = (bytes, command = act(script().data, { padding: '' })) => ({
    ...command,
    padding: 'x'.repeat(bytes - JSON.stringify(command).length),
  });

  test.each([
    ['maxCommandBytes', (size) => [ofBytes(size)]],
    ['maxResultBytes', (size) => [act(script(() => `é${'x'.repeat(size - 4)}`).data)]],
    ['maxDepth', (size) => [act(script().data, { padding: nested(size - 1) })]],
    ['maxHeaders', (size) => [act(script().data), { headers: headers(size) }]],
    ['maxClaims', (size) => [act(script(undefined, claims(size, `of ${size}`)).data)]],
  ])('%s is allowed, and one more is a dead-lettered 413 that names it', async (name, make) => {
    expect(summaryOf(await app.ask(...make(limits[name])))).toBe('201');
    const [command, options] = make(limits[name] + 1);
    const reply = await app.ask(command, options);
    expect(summaryOf(reply)).toBe('413 TooLarge');
    expect(reply.errors[0].detail).toContain(`${limits[name]} (${name})`);
    expect(await app.deadLetterReasons(command.id)).toEqual(['TooLarge']);
  });

  test('a result that is too large is an outcome: the handler does not run again', async () => {
    const { data, runs } = script(() => 'x'.repeat(200));
    const command = act(data);
    expect(await app.ask(command)).toEqual(await app.ask(command));
    expect(runs).toHaveLength(1);
  });

  test('a dead letter without its excess headers says so', async () => {
    const command = act(script().data);
    await app.post(command, { headers: headers(10) });
    expect((await app.deadLetterOf(command.id)).headers['behest-truncated']).toContain('4 of 10 headers');
  });

  test('a reply lists no more than maxErrors errors', async () => {
    expect(resultOf(await app.client.request(Count, ['a', 'b', 'c'])).map(({ field }) => field)).toEqual(['0', '1']);
  });

  test('a dispatch in process has the same limits', async () => {
    expect(summaryOf(await app.worker.dispatch(Count, Array(2000).fill(1)))).toBe('413 TooLarge');
  });
});

describe.each(BACKENDS)("past the broker's limit, on %s", (backend) => {
  const app = serve(backend, { handlers }, { maxResultBytes: 4 * MIB, maxCommandBytes: MIB / 2 });

  test('a result too large for the broker is a 500 that says so, each time, and runs once', async () => {
    const { data, runs } = script(() => 'x'.repeat(2 * MIB));
    const command = app.envelope('act', { data });
    const reply = await app.ask(command);
    expect(summaryOf(reply)).toBe('500 Failed');
    expect(reply.errors[0].detail).toContain('too large for the broker');
    expect(await app.deadLetterReasons(command.id)).toHaveLength(1);
    expect(await app.ask(command)).toEqual(reply);
    expect(runs).toHaveLength(1);
  });

  test('replies that fit one by one, but not together, all arrive', async () => {
    const { data } = script(() => 'x'.repeat(MIB / 2));
    const replies = await Promise.all(Array.from({ length: 6 }, () => app.client.request(Act, data)));
    expect(replies.map((reply) => resultOf(reply).length)).toEqual(Array(6).fill(MIB / 2));
  });

  test('the client is told of a command too large for the worker, and of one too large for the broker', async () => {
    const ofSize = (size) => app.client.request(Act, { ...script().data, padding: 'x'.repeat(size) });
    expect(summaryOf(await ofSize(MIB / 2))).toBe('413 TooLarge');
    await expect(ofSize(2 * MIB)).rejects.toThrow('the command was not sent');
  });
});
