import { randomUUID } from 'node:crypto';
import { scenario, startTestService } from 'behest/testing';
import { describe, expect, test } from 'vitest';
import { ChangeEmail, DeleteUser, RegisterUser } from '../../examples/accounts/commands.js';
import { Deleted, EmailChanged, Registered } from '../../examples/accounts/events.js';
import { UserByEmail, UserByUsername } from '../../examples/accounts/queries.js';
import service from '../../examples/accounts/service.js';
import { suiteDatabase } from '../support/postgres.js';
import { redisUrl, PATIENCE_MS as timeoutMs } from '../support/service.js';

const user_id = randomUUID();
const profile = { user_id, username: 'kim', email: 'kim@example.com' };
const kim = { ...profile, password_hash: 'hash' };
const lee = { user_id: randomUUID(), username: 'lee', email: 'lee@example.com', password_hash: 'hash' };
const taken = (field) => ({ code: 'AlreadyTaken', field, detail: 'has already been taken' });

const nobody = scenario(service, { timeoutMs });
const registered = nobody.givenCommand(RegisterUser, kim);
const deleted = registered.givenCommand(DeleteUser, { user_id });

describe('register_user', () => {
  test('lower-cases the name and the address, and returns no hash', () =>
    nobody
      .when(RegisterUser, { ...kim, username: 'Kim', email: 'KIM@Example.com' })
      .thenEvents([Registered(kim)])
      .thenResult(profile));

  test('reports every wrong field', () =>
    nobody.when(RegisterUser, { user_id, username: 'kim!', email: 'kim', password_hash: '' }).thenErrors([
      { field: 'username', detail: 'must have only letters and digits' },
      { field: 'email', detail: 'must be an email address' },
      { field: 'password_hash', detail: "can't be blank" },
    ]));

  test('refuses a name or an address that is taken, in any case', async () => {
    await registered.when(RegisterUser, { ...lee, username: 'KIM' }).thenError(taken('username'));
    await registered.when(RegisterUser, { ...lee, email: 'Kim@example.com' }).thenError(taken('email'));
    await registered
      .when(RegisterUser, { ...kim, user_id: lee.user_id })
      .thenErrors([taken('username'), taken('email')]);
  });

  test('refuses an id that is in use', () =>
    registered.when(RegisterUser, { ...lee, user_id }).thenError('user_already_exists'));
});

describe('change_email', () => {
  const email = 'kim@example.org';
  const changed = registered.givenCommand(ChangeEmail, { user_id, email });

  test('changes the address', () =>
    registered
      .when(ChangeEmail, { user_id, email })
      .thenEvents([EmailChanged({ user_id, email })])
      .thenResult({ ...profile, email }));

  test('stores nothing for the same address', () => changed.when(ChangeEmail, { user_id, email }).thenEvents([]));

  test('frees the old address, and keeps the new one and the name', async () => {
    await changed
      .when(RegisterUser, { ...lee, email: kim.email })
      .thenEvents([Registered({ ...lee, email: kim.email })]);
    await changed
      .when(RegisterUser, { ...lee, username: 'kim', email })
      .thenErrors([taken('username'), taken('email')]);
  });

  test("refuses another user's address", () =>
    registered
      .givenCommand(RegisterUser, lee)
      .when(ChangeEmail, { user_id, email: lee.email })
      .thenError(taken('email')));
});

test('delete_user frees the name and the address', async () => {
  const successor = { ...kim, user_id: lee.user_id };
  await registered.when(DeleteUser, { user_id }).thenEvents([Deleted({ user_id })]);
  await deleted.when(RegisterUser, successor).thenEvents([Registered(successor)]);
});

test.each([ChangeEmail, DeleteUser])('$name rejects a user who does not exist, or is deleted', async (command) => {
  await nobody.when(command, profile).thenError('user_not_found');
  await deleted.when(command, profile).thenError('user_deleted');
});

describe('on real stores', () => {
  const databaseUrl = suiteDatabase();

  async function start({ onTestFinished }) {
    const servers = { stores: 'real', databaseUrl, redisUrl: redisUrl(), connectTimeoutMs: timeoutMs };
    const running = await startTestService(service, { ...servers, timeoutMs, consistencyTimeoutMs: timeoutMs });
    onTestFinished(running.stop);
    return running.facade({ RegisterUser, ChangeEmail, DeleteUser, UserByEmail, UserByUsername });
  }

  test('a user is found in any case, as each strong command left them', async (context) => {
    const accounts = await start(context);
    const strong = { consistency: 'strong' };
    const byEmail = async (email) => (await accounts.UserByEmail({ email })).result;

    await accounts.RegisterUser(kim, strong);
    expect((await accounts.UserByUsername({ username: 'KIM' })).result).toEqual(profile);
    expect(await byEmail('Kim@Example.COM')).toEqual(profile);

    await accounts.ChangeEmail({ user_id, email: 'new@example.com' }, strong);
    expect(await byEmail(kim.email)).toBeNull();
    expect(await byEmail('NEW@example.com')).toMatchObject({ user_id });

    await accounts.DeleteUser({ user_id }, strong);
    expect((await accounts.UserByUsername({ username: 'kim' })).result).toBeNull();
  });

  test('of 50 simultaneous registrations of one name, one wins', async (context) => {
    const accounts = await start(context);
    const register = (_, n) =>
      accounts.RegisterUser(
        { ...kim, user_id: randomUUID(), username: n % 2 ? 'kim' : 'KIM', email: `kim${n}@example.com` },
        { consistency: 'strong' },
      );
    const replies = await Promise.all(Array.from({ length: 50 }, register));
    expect(replies.map(({ status }) => status).sort()).toEqual([201, ...Array(49).fill(422)]);
    expect((await accounts.UserByUsername({ username: 'kim' })).result).toEqual(replies.find(({ ok }) => ok).result);
  });
});
