import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readdirSync, readFileSync } from 'node:fs';
import { poll } from './poll.js';
import type { CommandLine } from './server.js';

/** A pid alone may belong to another process by now. With its start time, it names one process for ever. */
export interface ProcessId {
  pid: number;
  startedAt: string;
}

const GRACE_MS = 30_000;

/** Identifies a running process. Undefined if there is none, or only a zombie that nobody has collected. */
export function identify(pid: number): ProcessId | undefined {
  const startedAt = process.platform === 'linux' ? startTimeFromProc(pid) : startTimeFromPs(pid);
  return startedAt === undefined ? undefined : { pid, startedAt };
}

export function isRunning(id: ProcessId): boolean {
  return identify(id.pid)?.startedAt === id.startedAt;
}

/** Starts a process that outlives this one and does not get the terminal's Ctrl-C. Undefined if it ended at once. */
export async function startDetached(
  { command, args, ...options }: CommandLine,
  logFile: string,
): Promise<ProcessId | undefined> {
  const log = openSync(logFile, 'a');
  try {
    const child = spawn(command, args, { ...options, detached: true, stdio: ['ignore', log, log] });
    child.unref();
    await once(child, 'spawn');
    return child.pid === undefined ? undefined : identify(child.pid);
  } finally {
    closeSync(log);
  }
}

/**
 * Signals the process if it still runs, and waits until it is gone. An ignored signal is followed by SIGKILL, which
 * goes to its children too: PostgreSQL's would go on working, each in a process group of its own.
 */
export async function end(id: ProcessId, signal: NodeJS.Signals): Promise<void> {
  if (!isRunning(id)) return;
  const targets = [id];
  if (signal === 'SIGKILL') {
    // Stopped, it can neither start another child nor react to the death of one.
    send(id, 'SIGSTOP');
    targets.unshift(...childrenOf(id.pid).flatMap((pid) => identify(pid) ?? []));
  }
  for (const target of targets) send(target, signal);
  if (await poll(() => !targets.some(isRunning), GRACE_MS)) return;
  if (signal !== 'SIGKILL') return end(id, 'SIGKILL');
  throw new Error(`Process ${id.pid} still runs ${GRACE_MS / 1000} s after SIGKILL. Check for a disk that hangs.`);
}

function send({ pid }: ProcessId, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
  }
}

function childrenOf(parent: number): number[] {
  if (process.platform === 'linux') {
    const pids = readdirSync('/proc').map(Number).filter(Number.isInteger);
    return pids.filter((pid) => Number(statOf(pid)?.[1]) === parent);
  }
  const { stdout } = spawnSync('pgrep', ['-P', String(parent)], { encoding: 'utf8' });
  return stdout.split('\n').filter(Boolean).map(Number);
}

/** The fields of proc(5) from the third on; the second is a name that may hold spaces and brackets. */
function statOf(pid: number): string[] | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
    return stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  } catch {
    return undefined;
  }
}

function startTimeFromProc(pid: number): string | undefined {
  const fields = statOf(pid);
  if (!fields) return undefined;
  const [state, threads, ticksSinceBoot] = [fields[0], Number(fields[17]), fields[19]];
  // A killed JVM shows as a zombie while its other threads still hold its ports and file locks.
  return (state === 'Z' || state === 'X') && threads <= 1 ? undefined : `${bootId()}/${ticksSinceBoot}`;
}

function bootId(): string {
  try {
    return readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
  } catch {
    return '';
  }
}

function startTimeFromPs(pid: number): string | undefined {
  const env = { ...process.env, LC_ALL: 'C', TZ: 'UTC' };
  const { stdout } = spawnSync('ps', ['-o', 'stat=', '-o', 'lstart=', '-p', String(pid)], { encoding: 'utf8', env });
  const [state, ...startedAt] = stdout.trim().split(/\s+/);
  return !state || state.startsWith('Z') ? undefined : startedAt.join(' ');
}
