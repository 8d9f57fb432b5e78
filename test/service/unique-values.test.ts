import { randomUUID } from 'node:crypto';
import { reject } from 'behest';
import { beforeEach, describe, expect, test } from 'vitest';
import { BACKENDS, gate, serve, serveOnce, summaryOf, until } from '../support/service.js';
import { Act, commandNamed, fail, script, scripted } from './script.js';

const TAKEN = '422 AlreadyTaken';
const refuse = () => Promise.reject(reject('no'));

let field: string;
beforeEach(() => {
  field = randomUUID();
});
const name = (value, owner = undefined, more = {}) => ({ field, value, owner, ...more });

describe.each(BACKENDS)('on %s', (backend) => {
  const app = serve(backend, { handlers: [scripted(Act), scripted(commandNamed('other'))] });
  const request = (claims, run = undefined) => app.client.request(Act, script(run, claims).data);
  const claim = async (...claims) => summaryOf(await request(claims));

  test('a kept value is refused to another owner, by any command, before its handler runs', async () => {
    await claim(name('kim', 'u1'));
    const { data, runs } = script(undefined, [name('kim', 'u2')]);
    expect((await app.client.request('other', data)).errors).toEqual([
      { status: 422, title: 'CommandHandler.AlreadyTaken', detail: 'has already been taken', field },
    ]);
    expect(runs).toEqual([]);
  });

  test('claims compete only when scope and field match', async () => {
    await claim(name('kim'));
    expect(await claim(name('kim', undefined, { field: `${field}2` }))).toBe('201');
    expect(await claim(name('kim', undefined, { scope: 'staff' }))).toBe('201');
    expect(await claim(name('kim', undefined, { scope: 'staff' }))).toBe(TAKEN);
  });

  test('claims are taken together or not at all, and every conflict is reported in its own words', async () => {
    const [a, b, c] = ['a', 'b', 'c'].map((part) => ({ field: field + part, value: 'x', message: `no ${part}` }));
    await claim(a, c);
    expect((await request([a, b, c])).errors.map(({ detail }) => detail)).toEqual(['no a', 'no c']);
    expect(await claim(b)).toBe('201');
  });

  test.each([
    ['rejects', refuse],
    ['throws every time', fail],
    ['returns too much', () => 'x'.repeat(2 ** 21)],
  ])('a command whose handler %s holds no value', async (_, run) => {
    await request([name('kim', 'u1')], run);
    expect(await claim(name('kim', 'u2'))).toBe('201');
  });

  test('a second attempt does not compete with the first', async () => {
    expect(summaryOf(await request([name('kim')], (ctx) => ctx.attempt > 1 || fail()))).toBe('201');
    expect(await claim(name('kim'))).toBe(TAKEN);
  });

  test.each([
    ['succeeds', () => {}, TAKEN],
    ['fails', refuse, '201'],
  ])('a rival waits for a provisional claim, whose command then %s', async (_, end, summary) => {
    const { open, opened } = gate();
    const holder = script(() => opened.then(end), [name('kim')]);
    const held = app.client.request(Act, holder.data);
    await until(() => holder.runs.length);
    const rival = claim(name('kim'));
    await until(() => app.worker.status().held === 2);
    await claim(name('someone else'));
    expect(await app.worker.claims.get(name('kim'))).toBeUndefined();
    open();
    await held;
    expect(await rival).toBe(summary);
  });

  test('of many simultaneous claims in mixed case one wins, after the first winners have failed', async () => {
    let runs = 0;
    const run = () => ++runs > 2 || refuse();
    const all = Array.from({ length: 60 }, (_, at) =>
      request([name(['kim', 'KIM', 'Kim'][at % 3], `u${at}`, { ignoreCase: true })], run),
    );
    const statuses = (await Promise.all(all)).map(({ status }) => status).sort();
    expect(statuses).toEqual([201, 400, 400, ...Array(57).fill(422)]);
  });

  test('commands that want two values in opposite orders do not wait for each other', async () => {
    const pair = [name('a'), name('b')];
    const all = await Promise.all(Array.from({ length: 10 }, (_, at) => request(at % 2 ? pair : pair.toReversed())));
    expect(all.filter(({ ok }) => ok)).toHaveLength(1);
  });

  test('an owner may claim its value again, and keeps it if that command fails', async () => {
    await claim(name('kim', 'u1'));
    expect(await claim(name('kim', 'u1'))).toBe('201');
    await request([name('kim', 'u1')], refuse);
    expect(await claim(name('kim', 'u2'))).toBe(TAKEN);
  });

  test("an owner's new value frees its old one, on success only and in that field only", async () => {
    const elsewhere = name('old', 'u1', { field: `${field}2` });
    await claim(name('old', 'u1'), elsewhere);
    await request([name('new', 'u1')], refuse);
    expect(await claim(name('old', 'u2'))).toBe(TAKEN);
    await claim(name('new', 'u1'));
    expect(await claim(name('old', 'u2'))).toBe('201');
    expect(await app.worker.claims.get(elsewhere)).toEqual({ owner: 'u1' });
  });

  test('an owner that changes its value in several commands at once ends with one', async () => {
    const values = ['a', 'b', 'c', 'd', 'e'].map((value) => name(value, 'u1'));
    await Promise.all(values.map((value) => claim(value)));
    expect((await Promise.all(values.map((value) => app.worker.claims.get(value)))).filter(Boolean)).toHaveLength(1);
  });

  test('one command may give an owner several values in a field, and name one twice', async () => {
    expect(await claim(name('a', 'u1'), name('b', 'u1'), name('a', 'u1'))).toBe('201');
    expect([await claim(name('a', 'u2')), await claim(name('b', 'u2'))]).toEqual([TAKEN, TAKEN]);
  });

  test('one command cannot give a value to two owners', async () => {
    expect(await claim(name('kim', 'u1'), name('kim', 'u2'))).toBe(TAKEN);
  });

  test('with no owner the command is the owner, and no owner can pose as it', async () => {
    const [{ data }, id] = [script(undefined, [name('kim')]), randomUUID()];
    for (const _ of [1, 2]) expect((await app.client.request(Act, data, { id })).status).toBe(201);
    expect([await claim(name('kim')), await claim(name('kim', id))]).toEqual([TAKEN, TAKEN]);
  });

  test('a value with ttlMs is kept that long, and others for good', async () => {
    await claim(name('lasting'), name('hour', undefined, { ttlMs: 3_600_000 }), name('brief', 'u1', { ttlMs: 20 }));
    await until(async () => (await claim(name('brief', 'u2'))) === '201');
    expect([await claim(name('lasting')), await claim(name('hour'))]).toEqual([TAKEN, TAKEN]);
    await claim(name('next', 'u1'));
    expect(await app.worker.claims.get(name('brief'))).toEqual({ owner: 'u2' });
  });

  test('isUnique is asked with the value and owner, and its refusal keeps nothing', async () => {
    const asked = [];
    const isUnique = async (...given) => asked.push(given) && given[0] !== 'Known';
    expect(await claim(name('Known', 'u1', { isUnique, ignoreCase: true }), name('beside', 'u1'))).toBe(TAKEN);
    expect(await claim(name('known', 'u2'), name('beside', 'u2', { isUnique }))).toBe('201');
    expect(asked).toEqual([
      ['Known', 'u1'],
      ['beside', 'u2'],
    ]);
  });

  test.each([
    ['Kim', 'kim', false, false],
    ['Kim', 'kIM', true, true],
    ['\u00e9', 'e\u0301', false, true],
    ['\u00c9', 'e\u0301', true, true],
    ['é', 'e', true, false],
    ['Straße', 'STRASSE', true, true],
    ['ẞ', 'ss', true, true],
    ['ΟΔΟΣ', 'οδοσ', true, true],
    ['οδος', 'οδοσ', true, true],
    ['ǅ', 'ǆ', true, true],
    ['ﬁ', 'FI', true, true],
    ['ı', 'I', true, false],
    ['İ', 'i\u0307', true, true],
    ['ᾼ', 'αι', true, true],
    ['𐐀', '𐐨', true, true],
    ['Ꭰ', 'ꭰ', true, true],
    ['ｋ', 'k', true, false],
    ['kim ', 'kim', true, false],
    ['\ud800', '\ud801', true, false],
    ['\ud800', '\ufffd', false, false],
    ['a\0b', 'a\0c', false, false],
    ['', '', false, true],
    [42, '42', false, true],
    [['a:b', 'c'], ['a', 'b:c'], false, false],
    [['a","b'], ['a', 'b'], false, false],
    [['a', ''], ['a'], false, false],
    [['Shop', 'Kim'], ['Shop', 'kim'], [false, true], true],
    [['Shop', 'Kim'], ['shop', 'Kim'], [false, true], false],
  ])('%j and %j, with ignoreCase %j, are one value: %s', async (first, second, ignoreCase, same) => {
    expect(await claim(name(first, 'u1', { ignoreCase }))).toBe('201');
    expect(await claim(name(second, 'u2', { ignoreCase }))).toBe(same ? TAKEN : '201');
  });

  test.each(['{a}', '}{', 'a\0b', '\ud800', '"]] --', '\\u0000', '#import', 'a\nb', 'null', '😀'.repeat(3000)])(
    'any text can be a scope, field, value and owner (%#)',
    async (text) => {
      const odd = { scope: text, field: text, value: text, owner: text };
      expect([await claim(odd), await claim(odd)]).toEqual(['201', '201']);
      expect((await request([{ ...odd, owner: `${text} ` }])).errors[0].field).toBe(text);
      expect(await app.worker.claims.get(odd)).toEqual({ owner: text });
      expect(await app.worker.claims.release({ owner: text })).toBe(1);
    },
  );

  test.each([
    ['value', { value: undefined }],
    ['value', { value: { id: 1 } }],
    ['value', { value: [] }],
    ['field', { field: '' }],
    ['owner', { owner: 7 }],
    ['ttlMs', { ttlMs: 0 }],
    ['ignoreCase', { ignoreCase: [true, true] }],
    ['ignoreCase', { ignoreCase: 'true' }],
    ['ignorecase', { ignorecase: true }],
  ])('a claim with a wrong %s (%j) fails by name, and does not run unguarded', async (part, wrong) => {
    const { data, runs } = script(undefined, [name('kim', 'u1', wrong)]);
    expect(summaryOf(await app.client.request(Act, data))).toBe('500 Failed');
    expect((await app.deadLetterOf(data.script)).headers['behest-detail'].split('    at ')[0]).toContain(part);
    expect(runs).toEqual([]);
  });
});

test('a rival waits without the slot that the holder needs for its next attempt', async () => {
  const app = await serveOnce('memory', { handlers: [scripted(Act)] }, { concurrency: 1 });
  const { data } = script((ctx) => ctx.attempt > 2 || fail(), [name('kim')]);
  const replies = await Promise.all([1, 2, 3].map(() => app.client.request(Act, data)));
  expect(replies.map(summaryOf).sort()).toEqual(['201', TAKEN, TAKEN]);
});
