// Kafka as other programs see it. Nothing here shares code with the adapter, so the two cannot agree on a mistake.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import kafkajs, { type Admin, type IHeaders, type Kafka, type Message } from 'kafkajs';
import { ensureProgram, kafkaClasspath } from '../../scripts/stack/stack.js';

export function kafkaBrokers(): string[] {
  const brokers = process.env.KAFKA_BROKERS;
  if (!brokers) throw new Error('KAFKA_BROKERS is not set. Run the tests with: npm test');
  return brokers.split(',');
}

/** A name for a topic, a group or a namespace that no other test or run uses. */
export const uniqueName = (prefix = 'test'): string => `${prefix}-${randomBytes(6).toString('hex')}`;

export interface StoredRecord {
  readonly partition: number;
  readonly offset: number;
  readonly timestamp: number;
  readonly key: Buffer | null;
  readonly value: Buffer | null;
  readonly headers: IHeaders;
}

/** kafkajs's own admin, producer and consumer. It connects on first use. Close it in `afterAll`. */
export class PlainKafka {
  readonly client: Kafka;
  readonly #created = new Set<string>();
  #admin: Promise<Admin> | undefined;

  constructor(brokers = kafkaBrokers()) {
    this.client = new kafkajs.Kafka({
      brokers,
      logLevel: kafkajs.logLevel.NOTHING,
      connectionTimeout: 10_000,
      retry: { initialRetryTime: 20, maxRetryTime: 500, retries: 60 },
    });
  }

  admin(): Promise<Admin> {
    this.#admin ??= connected(this.client.admin());
    return this.#admin;
  }

  /** Gives the topic's name once it can be written to. `close` deletes it. */
  async createTopic({ topic = uniqueName(), partitions = 1, config = {} as Record<string, string> } = {}) {
    const configEntries = Object.entries(config).map(([name, value]) => ({ name, value }));
    const admin = await this.admin();
    // kafkajs's own wait fails if the broker has not heard of the topic yet.
    await admin.createTopics({ topics: [{ topic, numPartitions: partitions, configEntries }], waitForLeaders: false });
    this.deleteOnClose(topic);
    await this.#untilServed(topic, partitions);
    return topic;
  }

  /** For a topic that something else creates. */
  deleteOnClose(topic: string): string {
    this.#created.add(topic);
    return topic;
  }

  /** Returns once the broker no longer lists it. */
  async deleteTopic(topic: string): Promise<void> {
    const admin = await this.admin();
    await admin.deleteTopics({ topics: [topic] });
    await until(async () => !(await admin.listTopics()).includes(topic));
  }

  /** Deletes a partition's records before `offset`, as retention does. */
  async deleteRecords(topic: string, offset: number, partition = 0): Promise<void> {
    await this.#withAdmin(async (admin) => {
      // kafkajs looks for the leader only in the metadata that it already has.
      await admin.fetchTopicOffsets(topic);
      await admin.deleteTopicRecords({ topic, partitions: [{ partition, offset: String(offset) }] });
    });
  }

  async growTopic(topic: string, partitions: number): Promise<void> {
    await (await this.admin()).createPartitions({ topicPartitions: [{ topic, count: partitions }] });
    await this.#untilServed(topic, partitions);
  }

  /** Through a new producer, which no deleted topic can have spoiled. Give it many messages at once. */
  async send(topic: string, messages: Message[]): Promise<void> {
    const createPartitioner = kafkajs.Partitioners.DefaultPartitioner;
    const producer = await connected(this.client.producer({ createPartitioner }));
    await producer.send({ topic, messages }).finally(() => producer.disconnect());
  }

  /** The offset that each partition's next record will get. */
  async endOffsets(topic: string): Promise<number[]> {
    return (await this.#extents(topic)).map(({ high }) => high);
  }

  /** By partition, with -1 where the group has committed nothing. */
  async committedOffsets(group: string, topic: string): Promise<number[]> {
    const [found] = await this.#withAdmin((admin) => admin.fetchOffsets({ groupId: group, topics: [topic] }));
    return (found?.partitions ?? []).sort(byPartition).map(({ offset }) => Number(offset));
  }

  /** Every committed record that the topic holds now, by partition and then by offset. */
  async readAll(topic: string): Promise<StoredRecord[]> {
    const extents = await this.#extents(topic);
    const unread = new Map(extents.filter(({ low, high }) => low < high).map((extent) => [extent.partition, extent]));
    const records: StoredRecord[] = [];
    if (unread.size === 0) return records;
    const consumer = await connected(this.client.consumer({ groupId: uniqueName('reader'), maxWaitTimeInMs: 20 }));
    try {
      await consumer.subscribe({ topic, fromBeginning: true });
      await new Promise<void>((resolve, reject) => {
        consumer.on(consumer.events.CRASH, ({ payload }) => reject(payload.error));
        consumer.on(consumer.events.END_BATCH_PROCESS, ({ payload: { partition, lastOffset } }) => {
          if (Number(lastOffset) + 1 >= (unread.get(partition)?.high ?? 0)) unread.delete(partition);
          if (unread.size === 0) resolve();
        });
        const running = consumer.run({
          autoCommit: false,
          async eachBatch({ batch: { partition, messages } }) {
            for (const { offset, timestamp, key, value, headers = {} } of messages) {
              records.push({ partition, offset: Number(offset), timestamp: Number(timestamp), key, value, headers });
            }
          },
        });
        running.catch(reject);
      });
    } finally {
      await consumer.disconnect();
    }
    return records.sort((a, b) => byPartition(a, b) || a.offset - b.offset);
  }

  async close(): Promise<void> {
    if (this.#created.size > 0) {
      const admin = await this.admin();
      // A worker makes a parking topic beside the others of its namespace.
      const parking = [...this.#created].map((topic) => topic.replace(/\.(commands|dead-letters)$/, '.parked'));
      const topics = (await admin.listTopics()).filter((topic) => this.#created.has(topic) || parking.includes(topic));
      if (topics.length > 0) await admin.deleteTopics({ topics });
    }
    await (await this.#admin)?.disconnect();
  }

  async #extents(topic: string) {
    const offsets = await this.#withAdmin((admin) => admin.fetchTopicOffsets(topic));
    return offsets.sort(byPartition).map(({ partition, low, high }) => ({ partition, low: +low, high: +high }));
  }

  #untilServed(topic: string, partitions: number): Promise<void> {
    return until(async () => (await this.endOffsets(topic).catch(() => [])).length >= partitions);
  }

  /** An admin remembers each topic that it was asked about, and fails once one is deleted (tulios/kafkajs#1622). */
  async #withAdmin<T>(work: (admin: Admin) => Promise<T>): Promise<T> {
    const admin = await connected(this.client.admin());
    return work(admin).finally(() => admin.disconnect());
  }
}

const byPartition = (a: { partition: number }, b: { partition: number }): number => a.partition - b.partition;

async function connected<Client extends { connect(): Promise<void> }>(client: Client): Promise<Client> {
  await client.connect();
  return client;
}

async function until(holds: () => Promise<boolean>): Promise<void> {
  const giveUpAt = Date.now() + 60_000;
  while (!(await holds())) {
    if (Date.now() > giveUpAt) throw new Error(`this did not hold within a minute: ${holds}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

function run(program: string, args: string[], input: string | Buffer): Promise<string> {
  return new Promise((resolve, reject) => {
    const child = spawn(program, args).on('error', reject);
    const output = { stdout: '', stderr: '' };
    for (const stream of ['stdout', 'stderr'] as const) {
      child[stream].setEncoding('utf8').on('data', (text) => {
        output[stream] += text;
      });
    }
    // A program that ends without reading its input says why through its exit code.
    child.stdin.on('error', () => {}).end(input);
    child.on('close', (code) =>
      code === 0 ? resolve(output.stdout) : reject(new Error(`${program} ended with ${code}: ${output.stderr}`)),
    );
  });
}

/** Runs librdkafka's kcat, and gives what it printed. */
export async function kcat(args: string[], input: string | Buffer = '', brokers = kafkaBrokers()): Promise<string> {
  await ensureProgram('kcat');
  return run('kcat', ['-b', brokers.join(), ...args], input);
}

/** Runs the Java client's console producer, which sends each line of `input` as a record. */
export async function javaProducer(args: string[], input: string, brokers = kafkaBrokers()): Promise<void> {
  const jvm = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Dfile.encoding=UTF-8', '-cp', await kafkaClasspath()];
  await run(
    'java',
    [...jvm, 'org.apache.kafka.tools.ConsoleProducer', '--bootstrap-server', brokers.join(), ...args],
    input,
  );
}
