import { randomUUID } from 'node:crypto';
import { reject } from 'behest';
import { beforeEach, describe, expect, test } from 'vitest';
import { BACKENDS, gate, resultOf, serve, until } from '../support/service.js';
import { Act, fail, script, scripted } from './script.js';

describe.each(BACKENDS)('on %s', (backend) => {
  const app = serve(backend, { handlers: [scripted(Act)] });
  const request = (run, claims = []) => app.client.request(Act, script(run, claims).data);
  const ownersOf = (...values) => Promise.all(values.map(async (value) => (await app.worker.claims.get(value))?.owner));

  let owner: string;
  let email: object;
  let username: object;
  let badge: object;
  beforeEach(async () => {
    owner = randomUUID();
    email = { field: 'email', value: `${owner}@Example.com`, ignoreCase: true };
    username = { field: 'username', value: owner };
    badge = { field: 'username', value: owner, scope: 'staff' };
    await request(
      undefined,
      [email, username, badge].map((value) => ({ ...value, owner })),
    );
  });
  const kept = async () => (await ownersOf(email, username, badge)).map(Boolean);

  const selectors = [
    ['owner and value', () => ({ ...email, value: email.value.toUpperCase(), owner }), [false, true, true]],
    ['another owner and the value', () => ({ ...email, owner: 'other' }), [true, true, true]],
    ['value', () => username, [true, false, true]],
    ['value in a scope', () => badge, [true, true, false]],
    ['a value that nobody has', () => ({ field: 'email', value: 'nobody' }), [true, true, true]],
    ['owner', () => ({ owner }), [false, false, false]],
    ['owner and field', () => ({ owner, field: 'username' }), [true, false, false]],
    ['owner and scope', () => ({ owner, scope: 'staff' }), [true, true, false]],
  ];

  test.each(selectors)('a handler releases by %s', async (_, selector, left) => {
    expect(resultOf(await request((ctx) => ctx.release(selector())))).toBe(left.includes(false));
    expect(await kept()).toEqual(left);
  });

  test.each(selectors)('worker.claims releases by %s', async (_, selector, left) => {
    expect(await app.worker.claims.release(selector())).toBe(left.filter((stays) => !stays).length);
    expect(await kept()).toEqual(left);
  });

  test.each([
    ['the command is refused', () => Promise.reject(reject('no'))],
    ['only a failed attempt asked for it', fail],
  ])('a release has no effect when %s', async (_, end) => {
    await request((ctx) => ctx.attempt > 1 || ctx.release({ owner }).then(end));
    expect(await kept()).toEqual([true, true, true]);
  });

  test('a release waits for the success, and does not free what has since passed to another owner', async () => {
    const { open, opened } = gate();
    let released = false;
    const reply = request(async (ctx) => {
      released = await ctx.release({ owner });
      await opened;
    });
    await until(() => released);
    expect(await kept()).toEqual([true, true, true]);
    await app.worker.claims.release(email);
    await request(undefined, [{ ...email, owner: 'heir' }]);
    open();
    await reply;
    expect(await ownersOf(email, username)).toEqual(['heir', undefined]);
  });

  test('a command can release what an owner has, and keep what it claims itself', async () => {
    const phone = { field: 'phone', value: owner };
    await request((ctx) => ctx.release({ owner }), [{ ...phone, owner }]);
    expect(await ownersOf(email, phone)).toEqual([undefined, owner]);
  });

  test('a selector that names too little is refused, not widened', async () => {
    for (const selector of [
      {},
      { field: 'email' },
      { owner, field: 'email', value: undefined },
      { owner, vaule: 'x' },
    ]) {
      await expect(app.worker.claims.release(selector), JSON.stringify(selector)).rejects.toThrow(TypeError);
    }
    expect(await kept()).toEqual([true, true, true]);
  });

  test("an import keeps free values beside their owner's others, lists the taken ones and can be repeated", async () => {
    const second = { field: 'email', value: `second-${owner}`, owner };
    const clash = { ...username, owner: 'other' };
    for (const _ of [1, 2]) {
      expect(await app.worker.claims.import([second, clash])).toEqual({ imported: 1, taken: [clash] });
    }
    expect(await ownersOf(email, second, username)).toEqual([owner, owner, owner]);
    expect((await request(undefined, [{ ...second, owner: 'other' }])).status).toBe(422);
  });

  test('an import with a claim that is not well formed imports nothing', async () => {
    const good = { field: 'phone', value: owner, owner };
    await expect(app.worker.claims.import([good, { field: 'phone' }])).rejects.toThrow('phone');
    expect(await ownersOf(good)).toEqual([undefined]);
  });

  test('a tenant is refused by a service that has none', async () => {
    await expect(app.worker.claims.get(email, { tenant: 'a' })).rejects.toThrow('tenant');
  });
});
