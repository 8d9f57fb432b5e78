import type { Message } from 'kafkajs';
import type { Handler } from '../worker/handler.js';
import type { WorkerSpec } from '../worker/spec.js';
import { connectKafkajs } from './connect-kafkajs.js';
import { parseEnvelope, replyTo } from './envelope.js';

/** The least that answers a command through kafkajs: no Redis, and one produce request for each batch. */
export async function start(spec: WorkerSpec, handler: Handler): Promise<void> {
  const { consumer, producer } = await connectKafkajs(spec);
  await consumer.run({
    partitionsConsumedConcurrently: spec.partitions,
    async eachBatch({ batch }) {
      const replies = new Map<string, Message[]>();
      for (const message of batch.messages) {
        const command = parseEnvelope(message);
        const topic = command.reply_to.identification;
        if (!replies.has(topic)) replies.set(topic, []);
        replies.get(topic)?.push(replyTo(command, { response: 201, data: await handler(command.data) }));
      }
      const topicMessages = [...replies].map(([topic, messages]) => ({ topic, messages }));
      await producer.sendBatch({ acks: -1, topicMessages });
    },
  });
}
