import { chownSync, existsSync, mkdtempSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { runQuietly } from './child.js';
import { readLink } from './links.js';
import { HOST } from './ports.js';
import { ensureProgram } from './programs.js';
import type { Account, Server } from './server.js';

const USER = 'behest';
const PASSWORD = 'behest';
const DATABASE = 'postgres';
// Not TMPDIR, which may be root's own, and not /tmp, which a reboot empties.
const OUTSIDE_PREFIX = '/var/tmp/behest-postgres-';

export const postgres: Server = {
  ports: { postgres: 15432 },

  // On SIGTERM it waits for every client to leave. After SIGKILL its shared memory stays until it starts again.
  signals: { stop: 'SIGINT', discard: 'SIGQUIT' },

  address: (portOf) => `postgres://${USER}:${PASSWORD}@${HOST}:${portOf('postgres')}/${DATABASE}`,

  async prepare({ dir, portOf }) {
    const command = await ensureProgram('postgres');
    const account = process.getuid?.() === 0 ? await postgresAccount() : undefined;
    const home = account ? outsideHome(dir, account) : dir;
    const data = join(home, 'data');
    if (!existsSync(data)) await initialize(join(dirname(command), 'initdb'), home, account);
    // A killed server that nobody has collected yet would pass for a running one.
    rmSync(join(data, 'postmaster.pid'), { force: true });

    // docker-compose.yml repeats these. fsync and synchronous_commit keep their defaults: on.
    const settings = {
      listen_addresses: HOST,
      port: portOf('postgres'),
      unix_socket_directories: '',
      max_connections: 300,
    };
    const args = Object.entries(settings).flatMap(([key, value]) => ['-c', `${key}=${value}`]);
    // Without a locale in its environment, it refuses to start on macOS.
    return { command, args: ['-D', data, ...args], cwd: home, env: { ...process.env, LC_ALL: 'C' }, ...account };
  },

  remove(dir) {
    const home = readLink(join(dir, 'home'));
    if (home?.startsWith(OUTSIDE_PREFIX)) rmSync(home, { recursive: true, force: true, maxRetries: 3 });
  },

  // While it recovers, PostgreSQL accepts connections and answers with an error ('E'). Later it asks for a password ('R').
  answers: (portOf) =>
    new Promise((resolve) => {
      const socket = connect({ host: HOST, port: portOf('postgres'), timeout: 2000 }, () => socket.write(startup()));
      const finish = (ready: boolean): void => {
        socket.destroy();
        resolve(ready);
      };
      socket.on('data', (reply) => finish(reply.toString('latin1').startsWith('R')));
      for (const event of ['error', 'timeout', 'close']) socket.on(event, () => finish(false));
    }),
};

/** PostgreSQL refuses to run as root. */
async function postgresAccount(): Promise<Account> {
  try {
    const id = async (flag: string): Promise<number> => Number(await runQuietly('id', [flag, 'postgres']));
    return { uid: await id('-u'), gid: await id('-g') };
  } catch (cause) {
    throw new Error(
      "PostgreSQL does not run as root, and there is no user 'postgres'. Add one, or run as another user.",
      {
        cause,
      },
    );
  }
}

/** A folder for an account that may be unable to enter the checkout. A link in the server's folder remembers it. */
function outsideHome(dir: string, { uid, gid }: Account): string {
  const link = join(dir, 'home');
  const known = readLink(link);
  if (known && existsSync(known)) return known;
  const home = mkdtempSync(OUTSIDE_PREFIX);
  chownSync(home, uid, gid);
  rmSync(link, { force: true });
  symlinkSync(home, link);
  return home;
}

async function initialize(initdb: string, home: string, account: Account | undefined): Promise<void> {
  // Renamed when complete, so that an interrupted run is never taken for a finished one.
  const partial = join(home, 'data.partial');
  const passwordFile = join(home, 'password');
  for (const path of [partial, passwordFile]) rmSync(path, { recursive: true, force: true });
  writeFileSync(passwordFile, PASSWORD, { flag: 'wx' });
  if (account) chownSync(passwordFile, account.uid, account.gid);
  const login = [`--username=${USER}`, `--pwfile=${passwordFile}`, '--auth=scram-sha-256'];
  const args = ['-D', partial, ...login, '--encoding=UTF8', '--locale=C', '--no-sync'];
  await runQuietly(initdb, args, { cwd: home, ...account });
  renameSync(partial, join(home, 'data'));
}

/** The first message of a session: its length, protocol 3.0, and who asks. */
function startup(): Buffer {
  const message = Buffer.from(`\0\0\0\0\0\x03\0\0user\0${USER}\0database\0${DATABASE}\0\0`);
  message.writeInt32BE(message.length);
  return message;
}
