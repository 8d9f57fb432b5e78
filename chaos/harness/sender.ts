import kafkajs, { type Message, type Producer } from 'kafkajs';
import { COMMAND_TOPIC, REPLY_TOPIC } from '../deployment.js';
import type { Behaviour } from '../order.js';
import type { PlannedCommand } from '../plan/load.js';
import { KafkaClient } from './kafka-client.js';
import type { Patience } from './patience.js';

const BATCH = 500;
const TICK_MS = 50;
const REQUESTS: Partial<Record<Behaviour, string>> = { hang: 'hang', 'hang-deaf': 'hang', crash: 'crash' };

/** Sends commands with plain kafkajs. Each record has its own correlation id, so each reply names one record. */
export class Sender {
  readonly #producer: KafkaClient<Producer>;
  readonly #patience: Patience;
  #deliveries = 0;

  constructor(broker: string, patience: Patience) {
    this.#patience = patience;
    this.#producer = new KafkaClient(broker, (kafka) =>
      kafka.producer({
        createPartitioner: kafkajs.Partitioners.DefaultPartitioner,
        allowAutoTopicCreation: false,
        // So that added partitions are soon used.
        metadataMaxAge: 1000,
        // A retry inside kafkajs could write one correlation id twice.
        retry: { retries: 0 },
      }),
    );
  }

  async send(commands: readonly PlannedCommand[], replyTo = REPLY_TOPIC): Promise<void> {
    for (let from = 0; from < commands.length; from += BATCH) {
      await this.#patience.persist('send commands', () => {
        const messages = commands.slice(from, from + BATCH).map((command) => this.#message(command, replyTo));
        return this.#producer.use((producer) => producer.send({ topic: COMMAND_TOPIC, acks: -1, messages }));
      });
    }
  }

  /** Sends at an even pace, which takes at least `ms`. */
  async spread(commands: readonly PlannedCommand[], ms: number): Promise<void> {
    const ticks = Math.ceil(ms / TICK_MS);
    const edge = (tick: number): number => Math.round((commands.length * tick) / ticks);
    for (let tick = 0; tick < ticks; tick++) {
      await Promise.all([this.send(commands.slice(edge(tick), edge(tick + 1))), this.#patience.sleep(TICK_MS)]);
    }
  }

  close(): Promise<void> {
    return this.#producer.close();
  }

  #message({ id, order }: PlannedCommand, replyTo: string): Message {
    const { banking } = order;
    const envelope = {
      id,
      correlation_id: `delivery-${this.#deliveries++}`,
      request: REQUESTS[order.behaviour] ?? banking?.request ?? 'work',
      reply_to: replyTo,
      data: banking?.data ?? order,
      meta_data: banking && { order, consistency: banking.consistency },
    };
    return { key: banking?.keyless ? null : order.key, value: JSON.stringify(envelope) };
  }
}
