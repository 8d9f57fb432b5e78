import { spawnSync } from 'node:child_process';
import { accessSync, constants, existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { runQuietly } from './child.js';

const packages = {
  java: { apt: 'default-jre-headless', brew: '--cask temurin' },
  mvn: { apt: 'maven', brew: 'maven' },
  'redis-server': { apt: 'redis-server', brew: 'redis' },
  postgres: { apt: 'postgresql', brew: 'postgresql@15' },
  pgbouncer: { apt: 'pgbouncer', brew: 'pgbouncer' },
  openssl: { apt: 'openssl', brew: 'openssl' },
  kcat: { apt: 'kcat', brew: 'kcat' },
  chromium: { apt: 'chromium', brew: '--cask chromium' },
  lz4: { apt: 'lz4', brew: 'lz4' },
  zstd: { apt: 'zstd', brew: 'zstd' },
} as const;

export type Program = keyof typeof packages;

// apt takes one lock for the whole machine, so installs wait for each other.
let installing: Promise<unknown> = Promise.resolve();

/**
 * The path of a program. Installs a missing one with apt where that needs no password, and otherwise throws, with the
 * line to run.
 */
export async function ensureProgram(program: Program): Promise<string> {
  const known = findProgram(program);
  if (known) return known;
  const installed = installing.then(() => install(program));
  installing = installed.catch(() => undefined);
  await installed;
  return findProgram(program) ?? program;
}

async function install(program: Program): Promise<void> {
  if (findProgram(program)) return;
  const { apt, brew } = packages[program];
  const hasApt = findProgram('apt-get') !== undefined;
  const isRoot = process.getuid?.() === 0;
  if (!hasApt || !(isRoot || spawnSync('sudo', ['-n', 'true']).status === 0)) {
    const line = hasApt ? `sudo apt-get update && sudo apt-get install -y ${apt}` : `brew install ${brew}`;
    throw new Error(`${program} is not installed. Install it, then try again:\n  ${line}`);
  }

  console.error(`${program} is not installed: installing ${apt} with ${isRoot ? '' : 'sudo '}apt-get`);
  const aptGet = (...args: string[]): Promise<string> => {
    const line = ['DEBIAN_FRONTEND=noninteractive', 'apt-get', '-o', 'DPkg::Lock::Timeout=120', ...args];
    return isRoot ? runQuietly('env', line) : runQuietly('sudo', ['-n', 'env', ...line]);
  };
  // One unreachable third-party source fails the update, though the install may well work.
  await aptGet('update').catch((error: Error) => console.error(error.message));
  await aptGet('install', '-y', '--no-install-recommends', apt);
}

/** Its path, if it is installed. */
export function findProgram(program: string): string | undefined {
  // Debian puts pgbouncer in /usr/sbin, which is only on root's PATH.
  const offPath = program === 'postgres' ? postgresDirs() : program === 'pgbouncer' ? ['/usr/sbin'] : [];
  const dirs = [...(process.env.PATH ?? '').split(delimiter), ...offPath];
  return dirs.map((dir) => join(dir, program)).find(isExecutable);
}

/** Debian and Homebrew keep PostgreSQL's server off PATH, in a folder for each version. The newest comes first. */
function postgresDirs(): string[] {
  return ['/usr/lib/postgresql', '/opt/homebrew/opt', '/usr/local/opt'].filter(existsSync).flatMap((parent) =>
    readdirSync(parent)
      .filter((name) => /^(postgresql@)?\d+$/.test(name))
      .sort((a, b) => b.localeCompare(a, 'en', { numeric: true }))
      .map((name) => join(parent, name, 'bin')),
  );
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
