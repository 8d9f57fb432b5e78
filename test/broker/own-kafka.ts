import { afterAll, beforeAll } from 'vitest';
import { openStack, stackDirOf } from '../../scripts/stack/stack.js';
import { PlainKafka, uniqueName } from '../support/kafka.js';

/** A Kafka for one test file, which may kill it or change its files. `brokers` and `kafka` are set before any test. */
export function ownKafka() {
  const name = uniqueName('broker');
  const own = { stack: openStack({ name }), dir: stackDirOf(name), brokers: [] as string[], kafka: {} as PlainKafka };
  beforeAll(async () => {
    await own.stack.up(['kafka']);
    own.brokers = [own.stack.env().KAFKA_BROKERS];
    own.kafka = new PlainKafka(own.brokers);
  });
  afterAll(async () => {
    try {
      await (await own.kafka.admin()).disconnect();
    } finally {
      await own.stack.down();
    }
  });
  return own;
}
