import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { npmBin } from '../../scripts/stack/paths.js';
import { openStack } from '../../scripts/stack/stack.js';
import { suiteDatabase } from '../support/postgres.js';
import { proxyPostgres } from '../support/postgres-proxy.js';
import { postgresStore } from './stores.js';

const SECRET = 'hunter2-secret';

const url = suiteDatabase();
const changed = (base: string, parts: Partial<URL>): string => Object.assign(new URL(base), parts).href;

/** An address that is kept for a server which never starts. */
async function vacantUrl(): Promise<string> {
  const stack = openStack({ name: `vacant-${process.pid}` });
  onTestFinished(() => stack.down());
  await stack.up([]);
  return changed(stack.env().DATABASE_URL, { password: SECRET });
}

async function silentUrl(): Promise<string> {
  const proxy = await proxyPostgres(url);
  proxy.silent = true;
  return changed(proxy.url, { password: SECRET });
}

// A refused login is not tried again, or the test would outlast its own limit.
test.each([
  ['nothing listens', vacantUrl, 200, /\(.*(ECONNREFUSED|timeout).*\): check DATABASE_URL$/],
  ['nothing answers', silentUrl, 200, /timeout.*: check DATABASE_URL$/],
  [
    'the password is wrong',
    () => changed(url, { password: SECRET }),
    600_000,
    /password authentication failed.*check the user, password/,
  ],
  ['the database is missing', () => changed(url, { pathname: 'missing' }), 600_000, /"missing" does not exist/],
])(
  'the error names the host and the cause, and not the secret, when %s',
  async (_, address, connectTimeoutMs, cause) => {
    const wrong = await address();
    const store = postgresStore(wrong, { connectTimeoutMs });
    const error = await store.connect(true).catch((thrown) => thrown);
    expect(error.message).toContain(`cannot use PostgreSQL at ${new URL(wrong).host}`);
    expect(error.message).toMatch(cause);
    expect(inspect(error)).not.toContain(SECRET);
    expect(store.reachable).toBe(false);
  },
);

test('an address that is no URL is refused without being shown', async () => {
  const error = await (async () => postgresStore(`postgres://ann:${SECRET}@127.0.0.1:port/db`))().catch(
    (thrown) => thrown,
  );
  expect(error.message).toContain('DATABASE_URL is not a URL');
  expect(inspect(error)).not.toContain(SECRET);
});

test('a server that comes up late is waited for', async () => {
  const proxy = await proxyPostgres(url);
  proxy.loseAnswerTo = 'application_name';
  // The proxy withholds the request for a password, so this attempt ends only with the cut.
  const connected = postgresStore(proxy.url).connect(true);
  await expect.poll(() => proxy.loseAnswerTo).toBeUndefined();
  proxy.cut();
  await connected;
});

test('a process ends by itself after failed starts, and after closing on a server that has gone silent', async () => {
  const proxy = await proxyPostgres(url);
  const script = fileURLToPath(new URL('open-and-close.ts', import.meta.url));
  const args = [script, proxy.url, changed(url, { password: SECRET }), await vacantUrl(), await silentUrl()];
  const child = spawn(npmBin('jiti'), args, { stdio: ['pipe', 'pipe', 'inherit'] });
  onTestFinished(() => void child.kill('SIGKILL'));
  const exit = once(child, 'exit');

  expect(String(await Promise.race([once(child.stdout, 'data'), exit]))).toBe('busy\n');
  proxy.silent = true;
  child.stdin.end();
  expect(await exit).toEqual([0, null]);
});
