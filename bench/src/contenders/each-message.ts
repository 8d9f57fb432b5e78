import { Redis } from 'ioredis';
import type { Handler } from '../worker/handler.js';
import type { WorkerSpec } from '../worker/spec.js';
import { connectKafkajs } from './connect-kafkajs.js';
import { type Envelope, type Outcome, parseEnvelope, replyTo } from './envelope.js';

const LEASE_S = 30;
const RETENTION_S = 24 * 3600;

/** Deduplication as teams write it by hand. */
export async function start(spec: WorkerSpec, handler: Handler): Promise<void> {
  const redis = new Redis(spec.redisUrl, { lazyConnect: true });
  await redis.connect();
  const { consumer, producer } = await connectKafkajs(spec);

  async function run({ data }: Envelope): Promise<Outcome> {
    if (spec.work === 'unique') {
      const won = await redis.set(`${spec.namespace}:username:${data.username.toLowerCase()}`, data.user_id, 'NX');
      if (!won) return { response: 422, data: undefined };
    }
    return { response: 201, data: await handler(data) };
  }

  async function runOnce(command: Envelope): Promise<Outcome> {
    const key = `${spec.namespace}:command:${command.id}`;
    if (await redis.set(key, '', 'EX', LEASE_S, 'NX')) {
      const outcome = await run(command);
      await redis.set(key, JSON.stringify(outcome), 'EX', RETENTION_S);
      return outcome;
    }
    const stored = await redis.get(key);
    if (!stored) throw new Error(`the command ${command.id} is running elsewhere`);
    return JSON.parse(stored) as Outcome;
  }

  await consumer.run({
    partitionsConsumedConcurrently: spec.partitions,
    async eachMessage({ message }) {
      const command = parseEnvelope(message);
      const reply = replyTo(command, await runOnce(command));
      await producer.send({ topic: command.reply_to.identification, acks: -1, messages: [reply] });
    },
  });
}
