import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { npmBin, root } from '../../scripts/stack/paths.js';
import type { StackEnv } from '../../scripts/stack/stack.js';
import type { Workload } from '../deployment.js';
import type { Journal } from '../journal.js';

export interface FleetOptions {
  /** The `index.js` of the build to run. */
  readonly entryPoint: string;
  readonly workload: Workload;
  readonly journal: Journal;
  readonly journalPath: string;
  readonly logPath: string;
  readonly env: StackEnv;
}

export interface Member {
  readonly worker: number;
  readonly process: ChildProcess;
  readonly exited: Promise<void>;
  state: 'starting' | 'ready' | 'paused' | 'ending' | 'gone';
}

/** The worker processes. One that ends is replaced, unless the fleet is meant to shrink. */
export class Fleet {
  readonly #options: FleetOptions;
  readonly #members = new Set<Member>();
  #size = 0;
  #started = 0;

  constructor(options: FleetOptions) {
    this.#options = options;
  }

  /** The oldest comes first. */
  get ready(): Member[] {
    return [...this.#members].filter((member) => member.state === 'ready');
  }

  grow(): Member {
    this.#size++;
    return this.#start();
  }

  shrink(member: Member): Promise<void> {
    this.#size--;
    return this.terminate(member);
  }

  kill(member: Member): Promise<void> {
    this.#signal(member, 'SIGKILL', 'killed', 'ending');
    return member.exited;
  }

  terminate(member: Member): Promise<void> {
    this.#signal(member, 'SIGTERM', 'terminated', 'ending');
    return member.exited;
  }

  pause(member: Member): void {
    this.#signal(member, 'SIGSTOP', 'paused', 'paused');
  }

  resume(member: Member): void {
    this.#signal(member, 'SIGCONT', 'resumed', 'ready');
  }

  /** Stops the workers that are ready as a deploy would, and kills the rest. */
  async stop(): Promise<void> {
    this.#size = 0;
    await Promise.all(this.ready.map((member) => this.terminate(member)));
    await this.killAll();
  }

  async killAll(): Promise<void> {
    this.#size = 0;
    await Promise.all([...this.#members].map((member) => this.kill(member)));
  }

  #signal(
    member: Member,
    signal: NodeJS.Signals,
    type: 'killed' | 'terminated' | 'paused' | 'resumed',
    state: Member['state'],
  ): void {
    if (member.state === 'gone') return;
    member.state = state;
    this.#options.journal.write({ type, worker: member.worker });
    member.process.kill(signal);
  }

  #start(): Member {
    const { entryPoint, workload, journal, journalPath, logPath, env } = this.#options;
    const worker = ++this.#started;
    const log = openSync(logPath, 'a');
    const args = [
      npmBin('jiti'),
      join(root, 'chaos/worker/main.ts'),
      entryPoint,
      workload,
      journalPath,
      String(worker),
    ];
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('BEHEST_'));
    const child = spawn(process.execPath, args, {
      env: { ...Object.fromEntries(inherited), ...env },
      stdio: ['ignore', log, log, 'ipc'],
    });
    closeSync(log);

    const exited = new Promise<void>((resolve) => {
      child.once('exit', (code, signal) => {
        journal.write({ type: 'exited', worker, status: signal ?? code ?? 1 });
        member.state = 'gone';
        this.#members.delete(member);
        if (this.#members.size < this.#size) this.#start();
        resolve();
      });
    });
    const member: Member = { worker, process: child, exited, state: 'starting' };
    child.once('message', () => {
      if (member.state === 'starting') member.state = 'ready';
    });
    this.#members.add(member);
    return member;
  }
}
