import type { Admin } from 'kafkajs';
import { COMMAND_TOPIC, NAMESPACE } from '../deployment.js';
import { KafkaClient } from './kafka-client.js';
import type { Patience } from './patience.js';

/** Offsets of the command topic, by partition. */
export type Offsets = ReadonlyMap<number, number>;

/** Changes topics and reads offsets. Each call waits out an outage, and is safe to repeat for that. */
export class Topics {
  readonly #admin: KafkaClient<Admin>;
  readonly #patience: Patience;

  constructor(broker: string, patience: Patience) {
    this.#patience = patience;
    this.#admin = new KafkaClient(broker, (kafka) => kafka.admin({ retry: { retries: 0 } }));
  }

  create(topic: string, numPartitions: number): Promise<void> {
    return this.#ask(`create ${topic}`, async (admin) => {
      await admin.createTopics({ topics: [{ topic, numPartitions }], waitForLeaders: false });
      await admin.fetchTopicOffsets(topic);
    });
  }

  delete(topic: string): Promise<void> {
    return this.#ask(`delete ${topic}`, async (admin) => {
      while ((await admin.listTopics()).includes(topic)) await admin.deleteTopics({ topics: [topic] });
    });
  }

  /** Gives the new number of partitions. */
  async addPartitions(added: number): Promise<number> {
    const count = (await this.ends()).size + added;
    await this.#ask('add partitions', async (admin) => {
      if ((await admin.fetchTopicOffsets(COMMAND_TOPIC)).length >= count) return;
      await admin.createPartitions({ topicPartitions: [{ topic: COMMAND_TOPIC, count }] });
    });
    return count;
  }

  ends(): Promise<Offsets> {
    return this.#ask('read the end offsets', async (admin) => {
      // kafkajs would go by the partitions that it has cached.
      await admin.fetchTopicMetadata({ topics: [COMMAND_TOPIC] });
      const partitions = await admin.fetchTopicOffsets(COMMAND_TOPIC);
      return new Map(partitions.map(({ partition, high }) => [partition, Number(high)]));
    });
  }

  /** How many of the records before `ends` the workers have yet to commit. */
  lag(ends: Offsets): Promise<number> {
    return this.#ask('read the committed offsets', async (admin) => {
      const partitions = (await admin.fetchOffsets({ groupId: NAMESPACE })).flatMap((topic) => topic.partitions);
      const committed = new Map(partitions.map(({ partition, offset }) => [partition, Math.max(0, Number(offset))]));
      return [...ends].reduce((sum, [partition, end]) => sum + Math.max(0, end - (committed.get(partition) ?? 0)), 0);
    });
  }

  close(): Promise<void> {
    return this.#admin.close();
  }

  #ask<Answer>(what: string, ask: (admin: Admin) => Promise<Answer>): Promise<Answer> {
    return this.#patience.persist(what, () =>
      this.#admin.use(async (admin) => {
        // kafkajs looks for a coordinator only among the brokers that an earlier call has found.
        await admin.listTopics();
        return ask(admin);
      }),
    );
  }
}
