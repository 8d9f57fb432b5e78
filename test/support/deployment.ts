// Worker processes of one service on real Kafka and Redis, seen from outside: by their topics and their handlers' journal.
import { spawn } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { WorkerOptions } from 'behest';
import type { Message } from 'kafkajs';
import { expect, onTestFailed, onTestFinished } from 'vitest';
import { ensureProgram } from '../../scripts/stack/stack.js';
import { kafkaBrokers, PlainKafka, uniqueName } from './kafka.js';
import { deleteNamespace, sharedRedisUrl } from './redis.js';
import { type Opening, WorkerProcess } from './worker-process.js';

/** For a worker that the test means to lose. Any other has a session that no busy machine can cost it. */
export const SHORT_SESSION_MS = 3000;
const LONG_SESSION_MS = 60_000;

/** What a command's handler does, in this order. */
export interface Script {
  /** A unique value, in any case. The command's id is its owner. */
  readonly claim?: string;
  /** Waits until this gate is open, whatever its signal says. */
  readonly gate?: string;
  readonly ms?: number;
  /** Ends the process with SIGKILL. */
  readonly kill?: boolean;
  /** The values of `ctx.attempt` at which it throws. */
  readonly throwOn?: readonly number[];
}

export interface Sent extends Script {
  readonly id: string;
  readonly key?: string;
  readonly partition?: number;
  readonly bearer?: string;
}

export interface Reply {
  readonly causation_id: string;
  readonly response: number;
  readonly data: { readonly worker: string; readonly attempt: number };
  readonly errors: readonly { readonly title: string }[];
}

export interface Noted {
  readonly event: 'start' | 'abort' | 'end';
  readonly id: string;
  readonly worker: string;
  readonly attempt: number;
}

interface Setup {
  readonly partitions?: number;
  readonly brokers?: string[];
  readonly redisUrl?: string;
  readonly attempts?: number;
  readonly gatedBearers?: boolean;
}

export const ids = (prefix: string, count: number): string[] =>
  Array.from({ length: count }, (_, index) => `${prefix}-${index}`);

/** Everything that it starts or creates ends with the test. */
export async function deploy(setup: Setup = {}): Promise<Deployment> {
  const deployment = new Deployment(setup);
  onTestFinished(() => deployment.close());
  onTestFailed(() => {
    for (const { name, stderr } of deployment.workers) console.error(`${name}:\n${stderr.slice(-3000)}`);
  });
  await deployment.create();
  return deployment;
}

export class Deployment {
  readonly namespace = uniqueName('group');
  readonly topic = `${this.namespace}.commands`;
  readonly replyTopic = `${this.namespace}.replies`;
  readonly deadLetterTopic = `${this.namespace}.dead-letters`;
  readonly kafka: PlainKafka;
  readonly workers: WorkerProcess[] = [];
  readonly replies: Reply[] = [];
  readonly #setup: Setup;
  readonly #brokers: string[];
  readonly #dir = mkdtempSync(join(tmpdir(), 'behest-group-'));
  readonly #journal = join(this.#dir, 'journal');
  readonly #opened: [string, Opening][] = [];
  #stopReading = (): void => {};

  constructor(setup: Setup) {
    this.#setup = setup;
    this.#brokers = setup.brokers ?? kafkaBrokers();
    this.kafka = new PlainKafka(this.#brokers);
    writeFileSync(this.#journal, '');
  }

  async create(): Promise<void> {
    await Promise.all([
      ensureProgram('kcat'),
      this.kafka.createTopic({ topic: this.topic, partitions: this.#setup.partitions ?? 1 }),
      this.kafka.createTopic({ topic: this.replyTopic }),
      this.kafka.createTopic({ topic: this.deadLetterTopic }),
    ]);
    const eager = ['fetch.wait.max.ms=50', 'reconnect.backoff.max.ms=200'].flatMap((setting) => ['-X', setting]);
    const args = ['-b', this.#brokers.join(), '-CEqu', '-t', this.replyTopic, '-o', 'beginning', ...eager];
    const reader = spawn('kcat', args, { stdio: ['ignore', 'pipe', 'ignore'] });
    createInterface(reader.stdout).on('line', (line) => this.replies.push(JSON.parse(line)));
    this.#stopReading = () => {
      reader.stdout.destroy();
      reader.kill('SIGKILL');
    };
  }

  launch(name: string, options: WorkerOptions = {}): WorkerProcess {
    const { attempts = 3, gatedBearers = false, redisUrl = sharedRedisUrl() } = this.#setup;
    const worker = new WorkerProcess({
      name,
      journal: this.#journal,
      opened: this.#opened,
      attempts,
      gatedBearers,
      options: {
        namespace: this.namespace,
        brokers: this.#brokers,
        redisUrl,
        logLevel: 'info',
        connectTimeoutMs: 30_000,
        sessionTimeoutMs: LONG_SESSION_MS,
        ...options,
      },
    });
    this.workers.push(worker);
    return worker;
  }

  /** Gives the worker once it is in the group. */
  async start(name: string, options?: WorkerOptions): Promise<WorkerProcess> {
    const worker = this.launch(name, options);
    if (!(await worker.started)) throw new Error(`${name} did not start: ${worker.stderr}`);
    return worker;
  }

  /** The workers `a` and `b`, once each has half of the partitions. */
  async startPair(options?: WorkerOptions): Promise<WorkerProcess[]> {
    const pair = await Promise.all([this.start('a', options), this.start('b', options)]);
    const half = (this.#setup.partitions ?? 1) / 2;
    await expect.poll(() => pair.map((worker) => worker.partitions.length)).toEqual([half, half]);
    return pair;
  }

  message({ id, key, partition, bearer, ...data }: Sent): Message {
    const command = { id, request: 'work', reply_to: this.replyTopic, authentication_bearer: bearer, data };
    return { key, partition, value: JSON.stringify(command) };
  }

  async send(commands: readonly Sent[], topic = this.topic): Promise<void> {
    for (let start = 0; start < commands.length; start += 1000) {
      const messages = commands.slice(start, start + 1000).map((command) => this.message(command));
      await this.kafka.send(topic, messages);
    }
  }

  /** Opens a gate in every worker, also in those to come. */
  open(gate: string, how: Opening = 'pass'): void {
    this.#opened.push([gate, how]);
    for (const worker of this.workers) worker.open(gate, how);
  }

  repliesTo(id: string): Reply[] {
    return this.replies.filter((reply) => reply.causation_id === id);
  }

  /** Waits until each id has a reply, and gives the first of each. */
  async answered(wanted: readonly string[]): Promise<Reply[]> {
    const firsts = () => new Map(this.replies.toReversed().map((reply) => [reply.causation_id, reply]));
    const missing = (found = firsts()) => wanted.filter((id) => !found.has(id)).slice(0, 10);
    await expect.poll(() => missing(), { message: 'ids without a reply' }).toEqual([]);
    const found = firsts();
    return wanted.map((id) => found.get(id) as Reply);
  }

  /** The ids that were given two different replies. */
  disagreements(): string[] {
    const last = new Map(this.replies.map((reply) => [reply.causation_id, JSON.stringify(reply)]));
    return this.replies
      .filter((reply) => JSON.stringify(reply) !== last.get(reply.causation_id))
      .map((reply) => reply.causation_id);
  }

  async deadLetters(): Promise<{ value: string; headers: Record<string, string> }[]> {
    return (await this.kafka.readAll(this.deadLetterTopic)).map(({ value, headers }) => ({
      value: String(value),
      headers: Object.fromEntries(Object.entries(headers).map(([name, text]) => [name, String(text)])),
    }));
  }

  journal(): Noted[] {
    const lines = readFileSync(this.#journal, 'utf8').split('\n').slice(0, -1);
    return lines.map((line) => JSON.parse(line));
  }

  /** Each start of a handler, in order. */
  runs(id?: string): Noted[] {
    return this.journal().filter((noted) => noted.event === 'start' && (id === undefined || noted.id === id));
  }

  /** The journal of some ids, in lines such as `start x`. */
  story(of: readonly string[]): string[] {
    return this.journal().flatMap(({ event, id }) => (of.includes(id) ? [`${event} ${id}`] : []));
  }

  async running(...wanted: string[]): Promise<void> {
    await expect.poll(() => wanted.filter((id) => this.runs(id).length === 0), { message: 'not started' }).toEqual([]);
  }

  committed(): Promise<number[]> {
    return this.kafka.committedOffsets(this.namespace, this.topic);
  }

  /** Waits until the group has committed everything, and every reply has been read. */
  async drained(): Promise<void> {
    const ends = await this.kafka.endOffsets(this.topic);
    const lag = async () => (await this.committed()).map((offset, at) => ends[at] - Math.max(0, offset));
    await expect.poll(lag, { interval: 200, message: 'lag' }).toEqual(ends.map(() => 0));
    const [written] = await this.kafka.endOffsets(this.replyTopic);
    await expect.poll(() => this.replies.length).toBeGreaterThanOrEqual(written);
  }

  async close(): Promise<void> {
    this.#stopReading();
    await Promise.all(this.workers.map((worker) => worker.end('SIGKILL')));
    rmSync(this.#dir, { recursive: true });
    if (!this.#setup.redisUrl) await deleteNamespace(this.namespace);
    await this.kafka.close();
  }
}

/** The story of commands that ran once each, one at a time, in this order. */
export const oneAtATime = (order: readonly string[]): string[] => order.flatMap((id) => [`start ${id}`, `end ${id}`]);
