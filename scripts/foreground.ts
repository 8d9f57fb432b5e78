import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import { root } from './stack/paths.js';

let child: ChildProcess | undefined;
let received: NodeJS.Signals | undefined;

/**
 * Runs a script's body and sets the exit code from it. Ctrl-C does not end the script: it ends the foreground program
 * and keeps the next from starting, so that the body's `finally` blocks can stop the servers that would outlive it.
 */
export async function runScript(body: () => Promise<number>): Promise<void> {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => {
      received ??= signal;
      child?.kill(signal);
    });
  }
  // A reader that has gone (`npm start | head`) must not cut the cleaning up short either.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
  try {
    process.exitCode = await body();
  } catch (error) {
    if (!received) console.error((error as Error).message);
    process.exitCode = 1;
  }
  if (received) process.exitCode = 128 + constants.signals[received];
}

export function throwIfInterrupted(): void {
  if (received) throw new Error(`Interrupted by ${received}.`);
}

/** Runs a program on this terminal, from the root of the checkout, and returns its exit code. */
export async function runInForeground(
  command: string,
  args: readonly string[],
  env: Record<string, string> = {},
): Promise<number> {
  throwIfInterrupted();
  child = spawn(command, args, { cwd: root, env: { ...process.env, ...env }, stdio: 'inherit' });
  try {
    const [code] = (await once(child, 'exit')) as [number | null];
    return code ?? 1;
  } finally {
    child = undefined;
  }
}
