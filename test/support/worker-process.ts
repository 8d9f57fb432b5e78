import { type ChildProcess, fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import type { Worker, WorkerOptions } from 'behest';

/** What the handlers at a gate do when it opens. */
export type Opening = 'pass' | 'throw';

export interface Launch {
  readonly name: string;
  readonly journal: string;
  /** The gates that are open from the start. */
  readonly opened: readonly (readonly [gate: string, how: Opening])[];
  readonly attempts: number;
  /** Authentication waits at the gate that the bearer names. */
  readonly gatedBearers: boolean;
  readonly options: WorkerOptions;
}

type Status = ReturnType<Worker['status']>;

const PROGRAM = fileURLToPath(new URL('scripted-worker.mjs', import.meta.url));

/** One run of scripted-worker.mjs. */
export class WorkerProcess {
  readonly name: string;
  /** Whether it joined its group before it ended. */
  readonly started: Promise<boolean>;
  /** Its exit code, or the signal that ended it. */
  readonly ended: Promise<number | string>;
  alive = true;
  stderr = '';
  readonly #child: ChildProcess;
  readonly #asked: ((status: Status) => void)[] = [];

  constructor(launch: Launch) {
    this.name = launch.name;
    const child = fork(PROGRAM, [JSON.stringify(launch)], { execArgv: [], stdio: ['ignore', 'ignore', 'pipe', 'ipc'] });
    this.#child = child;
    child.stderr?.setEncoding('utf8').on('data', (text) => {
      this.stderr += text;
    });
    this.ended = new Promise((resolve) => {
      child.on('close', (code, signal) => {
        this.alive = false;
        resolve(code ?? String(signal));
      });
    });
    this.started = new Promise((resolve) => {
      child.on('message', (message: { started?: true; ask: number; status: Status }) => {
        if (message.started) resolve(true);
        else this.#asked[message.ask](message.status);
      });
      void this.ended.then(() => resolve(false));
    });
  }

  /** The log lines whose message has `text`. */
  logged(text: string): Record<string, unknown>[] {
    const lines = this.stderr.split('\n').slice(0, -1);
    return lines
      .filter((line) => line.startsWith('{'))
      .map((line) => JSON.parse(line))
      .filter(({ msg }) => msg.includes(text));
  }

  /** What it was given when it last joined. */
  get partitions(): number[] {
    return Object.values(this.logged('joined the group').at(-1)?.partitions ?? {}).flat();
  }

  status(): Promise<Status> {
    return new Promise((resolve, reject) => {
      this.#child.send({ ask: this.#asked.push(resolve) - 1 }, (error) => error && reject(new Error(this.stderr)));
    });
  }

  async held(): Promise<number> {
    return (await this.status()).held;
  }

  open(gate: string, how: Opening = 'pass'): void {
    this.#child.send({ open: gate, how }, () => {});
  }

  signal(signal: 'SIGSTOP' | 'SIGCONT'): void {
    this.#child.kill(signal);
  }

  end(signal: 'SIGTERM' | 'SIGKILL'): Promise<number | string> {
    this.#child.kill(signal);
    return this.ended;
  }
}
