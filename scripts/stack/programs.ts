import { spawnSync } from 'node:child_process';
import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';
import { runQuietly } from './child.js';

const packages = {
  java: { apt: 'default-jre-headless', brew: '--cask temurin' },
  mvn: { apt: 'maven', brew: 'maven' },
  'redis-server': { apt: 'redis-server', brew: 'redis' },
  kcat: { apt: 'kcat', brew: 'kcat' },
} as const;

export type Program = keyof typeof packages;

// apt takes one lock for the whole machine, so installs wait for each other.
let installing: Promise<unknown> = Promise.resolve();

/** Installs a missing program with apt where that needs no password. Otherwise throws, with the line to run. */
export async function ensureProgram(program: Program): Promise<void> {
  if (isOnPath(program)) return;
  const installed = installing.then(() => install(program));
  installing = installed.catch(() => undefined);
  await installed;
}

async function install(program: Program): Promise<void> {
  if (isOnPath(program)) return;
  const { apt, brew } = packages[program];
  const hasApt = isOnPath('apt-get');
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

function isOnPath(program: string): boolean {
  return (process.env.PATH ?? '').split(delimiter).some((dir) => {
    try {
      accessSync(join(dir, program), constants.X_OK);
      return true;
    } catch {
      return false;
    }
  });
}
