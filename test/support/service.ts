// A service in this process, with a client, and with its reply and dead-letter topics watched as raw records.
import { randomUUID } from 'node:crypto';
import type { Reply, Service, Worker, WorkerOptions } from 'behest';
import { type Client, type ClientOptions, createClient, defineService, startWorker } from 'behest';
import { memoryBackend } from 'behest/testing';
import { Redis } from 'ioredis';
import { pino } from 'pino';
import { afterAll, beforeAll, onTestFinished, vi } from 'vitest';
import { brokerFor } from '../../src/broker/open.js';
import type { Broker, Feed, Header, IncomingRecord } from '../../src/broker/port.js';
import { kafkaBrokers, PlainKafka, uniqueName } from './kafka.js';

export const BACKENDS = ['servers', 'memory'] as const;
export type BackendName = (typeof BACKENDS)[number];

type Spec = Partial<Parameters<typeof defineService>[0]>;

/** Long enough that only a hang passes it. */
export const PATIENCE_MS = 60_000;

export function redisUrl(): string {
  const url = process.env.REDIS_URL;
  if (!url) throw new Error('REDIS_URL is not set. Run the tests with: npm test');
  return url;
}

/** Gives the first truthy answer. Unlike `expect.poll`, it works in hooks. */
export const until = <T>(look: () => T | Promise<T>) => vi.waitUntil(look, { timeout: PATIENCE_MS, interval: 2 });

/** Holds a handler until the test opens it. */
export function gate() {
  let open!: () => void;
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

/** A reply's result, or else its errors. */
export const resultOf = (reply: Reply) => (reply.ok ? reply.result : reply.errors);

/** A reply's status and short titles, as in `422 AlreadyTaken`. */
export function summaryOf(reply: Reply | { response: number; errors: { title: string }[] }): string {
  const { response, errors } = 'envelope' in reply ? reply.envelope : reply;
  return [response, ...errors.map(({ title }) => title.replace('CommandHandler.', ''))].join(' ');
}

export class SeenRecord {
  readonly raw: IncomingRecord;
  readonly key: string | undefined;
  readonly text: string;
  readonly headers: Record<string, string>;

  constructor(raw: IncomingRecord) {
    this.raw = raw;
    this.key = raw.key?.toString();
    this.text = raw.value?.toString() ?? '';
    this.headers = Object.fromEntries(raw.headers.map(([name, value]) => [String(name), String(value)]));
  }

  get json() {
    return JSON.parse(this.text);
  }
}

interface PostOptions {
  key?: string | Buffer | null;
  headers?: readonly Header[];
  topic?: string;
  partition?: number;
}

const MARKER = 'end-of-topic';

export class Deployment {
  readonly address = { domain: uniqueName(), context: 'orders' };
  readonly sender = { domain: this.address.domain, context: 'web' };
  readonly namespace = `${this.address.domain}.orders`;
  readonly topic = `${this.namespace}.commands`;
  readonly deadLetterTopic = `${this.namespace}.dead-letters`;
  /** For commands written by hand. The client has its own. */
  readonly replyTopic = `${this.address.domain}.answers`;
  /** Every line that its workers and clients have logged, as JSON. */
  readonly logs: string[] = [];
  readonly service: Service;
  readonly connection;
  worker!: Worker;
  client!: Client;
  broker!: Broker;
  readonly #options: WorkerOptions;
  readonly #seen = new Map<string, SeenRecord[]>();
  readonly #closers: (() => Promise<void>)[] = [];

  constructor(backend: BackendName, spec: Spec, options: WorkerOptions = {}) {
    const log = pino({ level: 'debug' }, { write: (line) => void this.logs.push(line) });
    const servers = backend === 'memory' ? { backend: memoryBackend() } : { brokers: kafkaBrokers() };
    this.connection = { ...servers, log, connectTimeoutMs: PATIENCE_MS };
    this.service = defineService({ handlers: [], ...spec, identity: { ...spec.identity, ...this.address } });
    this.#options = { namespace: this.namespace, ...options };
  }

  /** Enough to watch topics, for a test whose worker is another process. */
  async connect(): Promise<void> {
    const { backend, brokers = [], log } = this.connection;
    this.broker = await brokerFor(backend, { brokers, log, connectTimeoutMs: PATIENCE_MS }, 'test');
    await this.broker.connect();
  }

  async start(): Promise<this> {
    await this.connect();
    [this.worker, this.client] = await Promise.all([
      this.addWorker(),
      this.addClient(),
      this.watch(this.replyTopic),
      this.watch(this.deadLetterTopic),
    ]);
    return this;
  }

  async addWorker(options: WorkerOptions = {}, service = this.service): Promise<Worker> {
    const ledger = this.connection.backend ? {} : { redisUrl: redisUrl() };
    // A busy machine must not be taken for a dead worker.
    const usual = { partitions: 2, sessionTimeoutMs: 30_000 };
    const worker = await startWorker(service, {
      ...this.connection,
      ...ledger,
      ...usual,
      ...this.#options,
      ...options,
    });
    this.#closers.push(() => worker.stop());
    return worker;
  }

  async addClient(options: Partial<ClientOptions> = {}): Promise<Client> {
    const usual = { from: this.sender, to: this.address, timeoutMs: PATIENCE_MS };
    const client = await createClient({ ...this.connection, ...usual, ...options });
    this.#closers.push(() => client.close());
    return client;
  }

  /** A name for one more topic, which `close` deletes. */
  topicName(): string {
    return uniqueName(`${this.address.domain}.topic`);
  }

  /** Creates the topic if it is missing, and gives a list that grows with its new records. */
  async watch(topic: string): Promise<SeenRecord[]> {
    const seen: SeenRecord[] = [];
    const read = async (feed: Feed) => {
      for (await feed.ready(); !feed.ended.aborted; await feed.ready()) {
        for (const record of feed.take(1000, 2 ** 24)) seen.push(new SeenRecord(record));
      }
    };
    await this.broker.ensureTopic(topic, 1);
    const limits = { maxHeaders: 1000, maxBatchBytes: 2 ** 26 };
    const reader = await this.broker.tail({ topics: [topic], limits, onFeed: (feed) => void read(feed) });
    this.#closers.push(() => reader.close());
    this.#seen.set(topic, seen);
    return seen;
  }

  /** All that a watched topic of one partition holds by now, so that a test can say what it does not hold. */
  async recordsOn(topic: string): Promise<SeenRecord[]> {
    const seen = this.#seen.get(topic) ?? [];
    const value = randomUUID();
    await this.broker.publish({ topic, key: MARKER, value, headers: [] });
    await until(() => seen.some(({ text }) => text === value));
    return seen.filter(({ key }) => key !== MARKER);
  }

  /** The least that a sender writes by hand. */
  envelope(request: string, fields: Record<string, unknown> = {}) {
    return { id: randomUUID() as string, request, reply_to: this.replyTopic, ...fields };
  }

  post(value: object | string | null, { key = null, headers = [], topic = this.topic, partition }: PostOptions = {}) {
    const isBytes = value === null || typeof value === 'string' || Buffer.isBuffer(value);
    return this.broker.publish({ topic, partition, key, headers, value: isBytes ? value : JSON.stringify(value) });
  }

  /** Waits for `count` replies to an id. */
  repliesTo(id: string, count = 1): Promise<SeenRecord[]> {
    return until(() => this.#repliesSoFar(id).length >= count && this.#repliesSoFar(id));
  }

  /** Posts an envelope, and gives the JSON of the next reply to its id. */
  async ask(envelope: { id: string }, options?: PostOptions) {
    const earlier = this.#repliesSoFar(envelope.id.trim()).length;
    await this.post(envelope, options);
    return (await this.repliesTo(envelope.id.trim(), earlier + 1))[earlier].json;
  }

  /** Waits for `count` dead letters whose value holds `text`, and gives the last. */
  deadLetterOf(text: string, count = 1): Promise<SeenRecord> {
    return until(() => this.#seen.get(this.deadLetterTopic)?.filter((record) => record.text.includes(text))[count - 1]);
  }

  /** The reasons of the dead letters that hold `text`, once the worker has finished what it has taken. */
  async deadLetterReasons(text: string): Promise<string[]> {
    await this.idle();
    const records = await this.recordsOn(this.deadLetterTopic);
    return records.filter((record) => record.text.includes(text)).map(({ headers }) => headers['behest-reason']);
  }

  /** How many replies an id has, once the worker has finished what it has taken. */
  async replyCount(id: string): Promise<number> {
    await this.idle();
    await this.recordsOn(this.replyTopic);
    return this.#repliesSoFar(id).length;
  }

  async idle(): Promise<void> {
    await until(() => this.worker.status().held === 0);
  }

  /** Every Redis key of the service, with what it holds. */
  redisContents(): Promise<Record<string, unknown>> {
    return withKeys(this.address.domain, async (redis, keys) => {
      const read = async (key: string) => {
        const type = await redis.type(key);
        if (type === 'hash') return redis.hgetall(key);
        if (type === 'set') return redis.smembers(key);
        if (type === 'zset') return redis.zrange(key, '0', '-1');
        return type === 'list' ? redis.lrange(key, 0, -1) : redis.get(key);
      };
      return Object.fromEntries(await Promise.all(keys.map(async (key) => [key, await read(key)])));
    });
  }

  /** Deletes every Redis key of the service. */
  async loseRedis(): Promise<void> {
    await withKeys(this.address.domain, (redis, keys) => redis.unlink(keys));
  }

  async close(): Promise<void> {
    await Promise.all(this.#closers.map((close) => close()));
    await this.broker?.close();
    if (!this.connection.backend) await removeFromServers(this.address.domain);
  }

  #repliesSoFar(id: string): SeenRecord[] {
    return (this.#seen.get(this.replyTopic) ?? []).filter(({ headers }) => headers.causation_id === id);
  }
}

async function withKeys<T>(prefix: string, work: (redis: Redis, keys: string[]) => Promise<T>): Promise<T> {
  const redis = new Redis(redisUrl());
  try {
    const pages: string[][] = [];
    for await (const page of redis.scanStream({ match: `${prefix}*`, count: 20_000 })) pages.push(page);
    return await work(redis, pages.flat());
  } finally {
    redis.disconnect();
  }
}

/** Deletes the topics and Redis keys whose names start with `prefix`, which must come from `uniqueName`. */
export async function removeFromServers(prefix: string): Promise<void> {
  const kafka = new PlainKafka();
  for (const topic of await (await kafka.admin()).listTopics()) {
    if (topic.startsWith(prefix)) kafka.deleteOnClose(topic);
  }
  await Promise.all([kafka.close(), withKeys(prefix, async (redis, keys) => keys.length > 0 && redis.unlink(keys))]);
}

/** A deployment for all tests of a file or a `describe`. */
export function serve(backend: BackendName, spec: Spec, options?: WorkerOptions): Deployment {
  const deployment = new Deployment(backend, spec, options);
  beforeAll(async () => void (await deployment.start()));
  afterAll(() => deployment.close());
  return deployment;
}

/** A deployment for the test that is running. */
export function serveOnce(
  backend: BackendName,
  spec: Spec,
  options?: WorkerOptions,
  atEnd = onTestFinished,
): Promise<Deployment> {
  const deployment = new Deployment(backend, spec, options);
  atEnd(() => deployment.close());
  return deployment.start();
}
