// The built program, run as a user runs it.
import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll } from 'vitest';
import { kafkaBrokers } from '../support/kafka.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const MAIN = join(ROOT, 'dist/cli/main.js');
export const PRETEND_TERMINAL = 'data:text/javascript,process.stdout.isTTY=true';

const cleanups = [];
afterAll(() => {
  for (const cleanup of cleanups) cleanup();
});

export function servers() {
  const { REDIS_URL } = process.env;
  if (!REDIS_URL) throw new Error('REDIS_URL is not set. Run the tests with: npm test');
  return { KAFKA_BROKERS: kafkaBrokers().join(), REDIS_URL };
}

/** `stdout` and `stderr` grow as the program writes. `ended` resolves with them and its exit `code`. */
export function start(program, args, { env = {}, cwd = ROOT, input = '' } = {}) {
  const child = spawn(program, args, { cwd, env: { PATH: process.env.PATH, ...servers(), ...env } });
  cleanups.push(() => child.kill('SIGKILL'));
  const running = { child, stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      running[stream] += text;
    });
  }
  child.stdin.on('error', () => {}).end(input);
  running.ended = new Promise((resolve, reject) => {
    child.on('error', reject);
    child.on('close', (code) => resolve({ code, stdout: running.stdout, stderr: running.stderr }));
  });
  return running;
}

export const startBehest = (args, options) => start(process.execPath, [MAIN, ...args], options);
export const behest = (args, options) => startBehest(args, options).ended;

/** As `behest`, but the program takes its output for a terminal. */
export function behestOnTerminal(args, options) {
  return start(process.execPath, ['--import', PRETEND_TERMINAL, MAIN, ...args], options).ended;
}

export const jsonLines = (text) =>
  text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));

/** A user's project outside the repository, with behest and zod installed. */
export function project(files) {
  const folder = mkdtempSync(join(tmpdir(), 'behest project #'));
  cleanups.push(() => rmSync(folder, { recursive: true, force: true }));
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/behest'));
  symlinkSync(join(ROOT, 'node_modules/zod'), join(folder, 'node_modules/zod'));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}
