import { type } from 'arktype';
import { defineCommand, defineService, handle, reject } from 'behest';
import { startTestService } from 'behest/testing';
import { pino } from 'pino';
import * as v from 'valibot';
import { describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { Mask } from '../../src/protocol/mask.js';
import { PATIENCE_MS as timeoutMs } from '../support/service.js';

const X = '[redacted]';

describe.each([
  [
    'zod',
    z.object({
      pin: z.string(),
      card: z.object({ number: z.string() }).nullish(),
      people: z.array(z.object({ ssn: z.string() })),
      keys: z.record(z.string(), z.object({ secret: z.string() })),
    }),
  ],
  [
    'valibot',
    v.object({
      pin: v.string(),
      card: v.nullish(v.object({ number: v.string() })),
      people: v.array(v.object({ ssn: v.string() })),
      keys: v.record(v.string(), v.object({ secret: v.string() })),
    }),
  ],
  [
    'ArkType',
    type({
      pin: 'string',
      'card?': { number: 'string' },
      people: type({ ssn: 'string' }).array(),
      keys: { '[string]': { secret: 'string' } },
    }),
  ],
])('with %s, sensitive', (_, input) => {
  const marking = (...sensitive) => defineCommand('pay', { input, sensitive });
  test("takes the input's fields and refuses any other", () => {
    expect(marking('pin', 'card', 'card.number', 'people.ssn', 'keys.*.secret').name).toBe('pay');
    expect(() => marking('card.numbr')).toThrow(
      'names "card.numbr", which its input does not have. The fields there are number',
    );
    for (const path of ['pn', 'pin.x', 'people.0.ssn', 'keys.*.other'])
      expect(() => marking(path)).toThrow('does not have');
    for (const path of ['', 'card.', 7]) expect(() => marking(path)).toThrow('must be a list of fields');
  });
});

test('sensitive follows a recursive schema, and takes any name where the schema says nothing', () => {
  const Tree = z.object({ pin: z.string(), extra: z.unknown(), children: z.lazy(() => z.array(Tree)) });
  expect(() => defineCommand('a', { input: Tree, sensitive: ['children.children.pin', 'extra.any'] })).not.toThrow();
  expect(() => defineCommand('a', { input: Tree, sensitive: ['children.pn'] })).toThrow('does not have');
});

describe('a mask', () => {
  const sensitive = ['pin', 'card.number', 'people.ssn', 'keys.*.secret'];
  test.each([
    [
      'fields, nested and in lists',
      { pin: 7, n: 7, card: { number: '1', kind: 'a' }, people: [{ ssn: 'a', age: 1 }, null] },
      { pin: X, n: 7, card: { number: X, kind: 'a' }, people: [{ ssn: X, age: 1 }, null] },
    ],
    ["a record's values", { keys: { a: { secret: 's', use: 'u' } } }, { keys: { a: { secret: X, use: 'u' } } }],
    ['a value in another field', { pin: 'Hunter2', note: 'it is hunter2!' }, { pin: X, note: `it is ${X}!` }],
    ['a misspelt case', { PIN: '1', Card: { Number: '2' } }, { PIN: X, Card: { Number: X } }],
    ['a value in the place of its object', { card: '4111', people: ['a'] }, { card: X, people: [X] }],
    ['data in a wrapper', { payload: { pin: '1', n: 1 } }, { payload: { pin: X, n: 1 } }],
    ['data that was encoded twice', '{"pin":"1"}', X],
    ['JSON in a wrapper', { payload: '{"pin":"1"}' }, { payload: X }],
    [
      'data items',
      { card: { type: 'json', value: { number: { type: 'string', value: '1' } } } },
      { card: { type: 'json', value: { number: X } } },
    ],
  ])('hides %s, and changes nothing', (_, data, shown) => {
    const before = structuredClone(data);
    expect(new Mask({ sensitive }, data).data()).toEqual(shown);
    expect(data).toEqual(before);
  });

  test('hides what normalize moves into a sensitive field', () => {
    const normalize = ({ code, ...rest }) => ({ ...rest, pin: atob(code) });
    const mask = new Mask({ sensitive, normalize }, { code: btoa('9731'), n: 1 });
    expect([mask.data(), mask.text('9731')]).toEqual([{ code: X, n: 1 }, X]);
    expect(new Mask({ sensitive, normalize }, { code: '!!!', n: 1 }).data()).toEqual({ code: X, n: X });
  });

  test('finds a value that a message has escaped, cut short or put in capitals', () => {
    const pin = 'a "long" secret/with\nlines';
    const mask = new Mask({ sensitive }, { pin, card: { number: '4111 1111' }, people: [{ ssn: 'red' }] });
    const spellings = [
      pin.toUpperCase(),
      JSON.stringify(pin).slice(1, -1),
      encodeURIComponent(pin),
      pin.slice(0, 15),
      41111111,
    ];
    for (const text of spellings) expect(mask.text(mask.text(`İ <${text}> bored`))).toBe(`İ <${X}> bored`);
  });
});

describe('a worker', () => {
  const Pay = defineCommand('pay', {
    input: z
      .object({
        how: z.string(),
        word: z.string(),
        card: z.string().transform((text) => `tok${[...text].reverse().join('')}`),
      })
      .superRefine(
        ({ how, word }, ctx) =>
          how === 'invalid' && ctx.addIssue({ code: 'custom', path: ['how'], message: `not with ${word}` }),
      ),
    sensitive: ['word', 'card'],
  });
  const data = { word: 'swordfish', card: '4111222' };
  const SECRETS = /swordfish|4111222|2221114/;

  test('keeps sensitive values out of its log and its refusals, and gives the handler the real ones', async () => {
    const lines = [];
    const seen = [];
    const handler = handle(Pay, {
      retry: { attempts: 2, backoffMs: 0 },
      run(input, ctx) {
        seen.push(input.word);
        const error = new Error(`declined ${input.card}`, { cause: new Error(JSON.stringify(ctx.command.data)) });
        ctx.log.child({ word: input.word }).info({ input, command: ctx.command, err: error }, `paying ${input.card}`);
        throw input.how === 'refuse' ? reject('weak', `${input.word} is weak`) : error;
      },
    });
    const service = defineService({ identity: { domain: 'a', context: 'b' }, handlers: [handler] });
    const running = await startTestService(service, {
      timeoutMs,
      log: pino({}, { write: (line) => lines.push(line) }),
    });
    onTestFinished(running.stop);
    const replies = await Promise.all(
      ['throw', 'refuse', 'invalid'].map((how) => running.dispatch(Pay, { ...data, how })),
    );
    expect(replies.slice(1).map(({ errors }) => errors[0].detail)).toEqual([`${X} is weak`, `not with ${X}`]);
    expect(seen).toEqual(['swordfish', 'swordfish', 'swordfish']);
    for (const text of [`paying ${X}`, `"cause":"Error: declined ${X}`, '"how":"throw"'])
      expect(lines.join()).toContain(text);
    expect(lines.join()).not.toMatch(SECRETS);
  });

  test('validate leaves them out too', async () => {
    expect(await Pay.validate({ ...data, how: 'invalid' })).toMatchObject({ errors: [{ detail: `not with ${X}` }] });
  });
});
