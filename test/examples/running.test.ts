// The examples as their own processes, on Kafka, Redis and PostgreSQL.
import { scryptSync } from 'node:crypto';
import { createClient } from 'behest';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { DepositMoney, OpenAccount, WithdrawMoney } from '../../examples/bank/commands.js';
import { start, startBehest } from '../cli/behest.js';
import { kafkaBrokers } from '../support/kafka.js';
import { sql, suiteDatabase } from '../support/postgres.js';
import { Deployment, PATIENCE_MS, until } from '../support/service.js';

const DATABASE_URL = suiteDatabase();

/** Lends its unique namespace, its watch on topics and its clean-up; its own worker is never started. */
function scratchNamespace() {
  const deployment = new Deployment('servers', {});
  const env = {
    DATABASE_URL,
    BEHEST_NAMESPACE: deployment.namespace,
    BEHEST_PARTITIONS: '1',
    BEHEST_LOG_LEVEL: 'debug',
    BEHEST_CONNECT_TIMEOUT_MS: `${PATIENCE_MS}`,
    BEHEST_CONSISTENCY_TIMEOUT_MS: `${PATIENCE_MS}`,
  };
  afterAll(() => deployment.close());
  return { deployment, env };
}

async function printed(running, stream, pattern) {
  await until(() => pattern.test(running[stream]) || running.child.exitCode !== null);
  expect(running[stream], running.stderr).toMatch(pattern);
  return pattern.exec(running[stream])[0];
}

async function stopped(running) {
  running.child.kill('SIGTERM');
  const { code, stdout, stderr } = await running.ended;
  expect(code, stderr).toBe(0);
  return stdout + stderr;
}

describe('behest run examples/bank/service.ts', () => {
  const { deployment, env } = scratchNamespace();

  test('100 + 50.23 - 200 is exactly -49.77, overdrawn, and in the table when the reply arrives', async (context) => {
    const worker = startBehest(['run', 'examples/bank/service.ts'], { env });
    await printed(worker, 'stderr', /worker started/);
    const client = await createClient({
      brokers: kafkaBrokers(),
      from: deployment.sender,
      to: { domain: 'bank', context: 'accounts' },
      topic: deployment.topic,
      consistency: 'strong',
      timeoutMs: PATIENCE_MS,
      connectTimeoutMs: PATIENCE_MS,
      logLevel: 'silent',
    });
    context.onTestFinished(() => client.close());

    const account_number = '123-456';
    for (const [command, input, balance] of [
      [OpenAccount, { initial_balance: '100' }, '100'],
      [DepositMoney, { amount: '50.23' }, '150.23'],
      [WithdrawMoney, { amount: '200' }, '-49.77'],
    ]) {
      const reply = await client.request(command, { account_number, ...input });
      expect(await sql(DATABASE_URL, 'select * from bank_accounts')).toEqual([
        { account_number, balance, state: 'open' },
      ]);
      expect(reply).toMatchObject({ status: 201, result: { balance } });
    }
    const last = "select type, data from behest.events where stream = 'account-123-456' order by version desc limit 1";
    expect(await sql(DATABASE_URL, last)).toEqual([
      { type: 'account_overdrawn', data: { account_number, balance: '-49.77' } },
    ]);
    await stopped(worker);
  });
});

describe('behest run examples/accounts/service.ts, behind its web front', () => {
  const { deployment, env } = scratchNamespace();
  const topics = [deployment.topic, `${deployment.namespace}.replies`, deployment.deadLetterTopic];
  const password = 'correct-horse-battery';
  let worker: ReturnType<typeof start>;
  let web: ReturnType<typeof start>;
  let url: string;

  beforeAll(async () => {
    worker = startBehest(['run', 'examples/accounts/service.ts'], { env });
    const program = ['node_modules/jiti/lib/jiti-cli.mjs', 'examples/accounts/serve-web.ts'];
    web = start(process.execPath, program, { env: { ...env, PORT: '0' } });
    await deployment.connect();
    await Promise.all(topics.map((topic) => deployment.watch(topic)));
    await printed(worker, 'stderr', /worker started/);
    url = await printed(web, 'stdout', /http:\/\/127\.0\.0\.1:\d+(?=\n)/);
  });

  async function post(body, path = '/api/users') {
    const response = await fetch(url + path, { method: 'POST', body });
    return [response.status, await response.json()];
  }
  const signUp = (user) => post(JSON.stringify({ user: { password, ...user } }));

  test('answers 201 with the user, whose row has a hash of the password, then 422 for the same address', async () => {
    const chosen = '00000000-0000-4000-8000-000000000000';
    const [status, { user }] = await signUp({ username: 'Kim', email: 'Kim@example.com', user_id: chosen });
    const [{ password_hash, ...row }] = await sql(DATABASE_URL, "select * from users where username = 'kim'");
    expect([status, user]).toEqual([201, { user_id: row.user_id, username: 'kim', email: 'kim@example.com' }]);
    expect(user.user_id).not.toBe(chosen);
    const [, N, r, p, salt, key] = password_hash.split('$');
    const cost = { N: Number(N), r: Number(r), p: Number(p), maxmem: 2 ** 26 };
    expect(scryptSync(password, Buffer.from(salt, 'base64url'), 32, cost).toString('base64url')).toBe(key);

    expect(await signUp({ username: 'other', email: 'KIM@example.com' })).toEqual([
      422,
      { errors: { email: ['has already been taken'] } },
    ]);
  });

  test('lets one of several simultaneous registrations of a name win', async () => {
    const answers = await Promise.all([1, 2, 3].map((n) => signUp({ username: 'lee', email: `lee${n}@example.com` })));
    expect(answers.map(([status]) => status).sort()).toEqual([201, 422, 422]);
  });

  test('answers wrong requests', async () => {
    const blank = ["can't be blank"];
    expect(await signUp({ username: 'a b', password: '' })).toEqual([
      422,
      { errors: { username: ['must have only letters and digits'], email: blank, password: blank } },
    ]);
    expect((await post(`{"user":{"password":${password}}}`))[0]).toBe(400);
    expect((await post('{"user":null}'))[0]).toBe(400);
    expect((await signUp({ username: 'x'.repeat(20_000) }))[0]).toBe(413);
    expect((await post('{}', '/api/other'))[0]).toBe(404);
  });

  test('leaves the password in no topic, store or log', async () => {
    await signUp({ username: 'pat', email: 'pat@example.com' });
    await signUp({ username: 'pat', email: 'pat@example.org' });
    const redis = await deployment.redisContents();
    const logs = (await stopped(web)) + (await stopped(worker));
    const records = await Promise.all(topics.map((topic) => deployment.recordsOn(topic)));
    const tables = await sql(DATABASE_URL, "select * from pg_tables where schemaname in ('behest', 'public')");
    const rows = [];
    for (const { schemaname, tablename } of tables)
      rows.push(await sql(DATABASE_URL, `select t::text from ${schemaname}.${tablename} t`));

    const kafka = records.flat().map(({ key, text, headers }) => [key, text, headers]);
    // Each place is shown to hold something, or its lack of the password would prove nothing.
    for (const [place, sample] of [
      [kafka, 'scrypt$'],
      [rows, 'scrypt$'],
      [redis, 'pat@example.com'],
      [logs, 'worker stopped'],
    ]) {
      expect(JSON.stringify(place)).toContain(sample);
      expect(JSON.stringify(place)).not.toContain(password);
    }
  });
});
