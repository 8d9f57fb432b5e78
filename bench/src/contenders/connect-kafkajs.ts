import kafkajs, { type Consumer, type Producer } from 'kafkajs';
import type { WorkerSpec } from '../worker/spec.js';

export async function connectKafkajs(spec: WorkerSpec): Promise<{ consumer: Consumer; producer: Producer }> {
  const kafka = new kafkajs.Kafka({ brokers: spec.brokers, logLevel: kafkajs.logLevel.WARN });
  const consumer = kafka.consumer({ groupId: spec.namespace });
  const producer = kafka.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner });
  await Promise.all([consumer.connect(), producer.connect()]);
  await consumer.subscribe({ topic: spec.topic, fromBeginning: true });
  return { consumer, producer };
}
