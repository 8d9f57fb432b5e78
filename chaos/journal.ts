import { closeSync, openSync, readSync, writeSync } from 'node:fs';

/** `worker` numbers the processes of a run, because the system may give a pid out twice. */
export type Event =
  // Written by handlers. `run` is a nonce, which the handler also puts in its result or rejection.
  | {
      type: 'start';
      run: string;
      worker: number;
      pid: number;
      id: string;
      delivery: string;
      key: string;
      sequence: number;
      attempt: number;
    }
  | { type: 'end'; run: string; threw: boolean }
  | { type: 'aborted'; run: string }
  // Written by a worker's process.
  | { type: 'session-lost' | 'crashing'; worker: number }
  | { type: 'starved'; worker: number; since: number }
  // Written by the harness.
  | { type: 'killed' | 'terminated' | 'paused' | 'resumed'; worker: number }
  | { type: 'exited'; worker: number; status: number | string }
  | { type: 'redis-away' | 'redis-back' }
  | { type: 'proxy-starved'; since: number }
  | { type: 'fault'; kind: string; detail: string };

export type Entry = Event & { time: number };

/**
 * The effect log: one file to which every process of a run appends whole lines, synchronously. So an entry survives
 * SIGKILL, and the order of the lines is the order in which things happened.
 */
export class Journal {
  readonly #file: number;
  #readBytes = 0;

  constructor(path: string) {
    this.#file = openSync(path, 'a+');
  }

  write(event: Event): void {
    writeSync(this.#file, `${JSON.stringify({ ...event, time: Date.now() })}\n`);
  }

  /** The entries that were added since the last call. */
  *read(): Generator<Entry> {
    const buffer = Buffer.allocUnsafe(256 * 1024);
    for (;;) {
      const filled = buffer.subarray(0, readSync(this.#file, buffer, 0, buffer.length, this.#readBytes));
      const end = filled.lastIndexOf('\n');
      if (end < 0) return;
      this.#readBytes += end + 1;
      for (const line of filled.toString('utf8', 0, end).split('\n')) {
        // SIGKILL can cut a write at a page boundary. The next entry then follows the stump on the same line.
        yield JSON.parse(line.slice(line.lastIndexOf('{"type"'))) as Entry;
      }
    }
  }

  close(): void {
    closeSync(this.#file);
  }
}
