import { mkdirSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { readLink, tryLink } from './links.js';
import { poll } from './poll.js';
import { identify, isRunning, type ProcessId } from './processes.js';

// Long enough for the holder to install Java and download Kafka.
const WAIT_MS = 600_000;

/** Runs the work while no other holder of this path does, in any process. A dead holder's lock is taken over. */
export async function withLock<T>(path: string, work: () => Promise<T>): Promise<T> {
  mkdirSync(dirname(path), { recursive: true });
  const self = JSON.stringify(identify(process.pid));
  const acquire = (): boolean => {
    const holder = readLink(path);
    // Read again: a holder that let go and then exited may have a live successor.
    if (holder && !isRunning(JSON.parse(holder) as ProcessId) && readLink(path) === holder) {
      rmSync(path, { force: true });
    }
    return tryLink(path, self);
  };
  if (!(await poll(acquire, WAIT_MS))) {
    throw new Error(`${path} is still held by ${readLink(path)}. Wait for that process, or end it.`);
  }
  try {
    return await work();
  } finally {
    rmSync(path, { force: true });
  }
}
