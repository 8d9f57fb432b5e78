import { onTestFinished } from 'vitest';
import { KafkaBroker } from '../../src/broker/kafka/kafka-broker.js';
import type { Logger } from '../../src/telemetry/log.js';
import { kafkaBrokers } from '../support/kafka.js';

/** An adapter that is closed when the test ends, with the warnings that it logs. */
export function openKafka(brokers = kafkaBrokers(), connectTimeoutMs = 60_000) {
  const warnings: string[] = [];
  const warn = (fields: object | string, message?: string) => void warnings.push(message ?? String(fields));
  const log: Logger = { debug() {}, info() {}, warn, error: warn, child: () => log };
  const broker = new KafkaBroker({ brokers, clientId: 'behest-test', connectTimeoutMs, log });
  onTestFinished(() => broker.close());
  return Object.assign(broker, { warnings });
}

export async function connectKafka(brokers = kafkaBrokers()) {
  const broker = openKafka(brokers);
  await broker.connect();
  return broker;
}
