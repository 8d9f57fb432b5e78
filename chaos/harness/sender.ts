import kafkajs, { type Message, type Producer } from 'kafkajs';
import { COMMAND_TOPIC, OTHER_REPLY_TOPIC, PARTITIONS, REPLY_TOPIC } from '../deployment.js';
import type { Behaviour } from '../order.js';
import type { PlannedCommand } from '../plan/load.js';
import { KafkaClient } from './kafka-client.js';
import type { Patience } from './patience.js';

const BATCH = 500;
const TICK_MS = 50;
const REQUESTS: Partial<Record<Behaviour, string>> = {
  hang: 'hang',
  'hang-deaf': 'hang',
  crash: 'crash',
  'retry-slowly': 'patient',
  call: 'call',
};

/** Sends commands with plain kafkajs. Each delivery has its own correlation id, so each reply names one. */
export class Sender {
  readonly #producer: KafkaClient<Producer>;
  readonly #patience: Patience;
  /** Of the delayed commands, whose duplicates all name the same time. */
  readonly #times = new Map<string, number>();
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
        const messages = commands.slice(from, from + BATCH).flatMap((command) => this.#messages(command, replyTo));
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

  #messages({ id, order, copy }: PlannedCommand, replyTo: string): Message[] {
    const { banking, cancels, delayMs } = order;
    if (delayMs !== undefined && !this.#times.has(id)) this.#times.set(id, Date.now() + delayMs);
    const envelope = {
      id,
      correlation_id: `delivery-${this.#deliveries++}`,
      request: cancels ? 'behest.cancel' : (REQUESTS[order.behaviour] ?? banking?.request ?? 'work'),
      reply_to: copy === 'other-address' ? OTHER_REPLY_TOPIC : replyTo,
      data: cancels ? { id: cancels } : (banking?.data ?? order),
      meta_data: {
        order: banking || cancels ? order : undefined,
        consistency: banking?.consistency,
        behest_run_at: this.#times.get(id),
      },
    };
    const message = { key: banking?.keyless ? null : order.key, value: JSON.stringify(envelope) };
    if (copy === 'other-partition') return [{ ...message, partition: order.sequence % PARTITIONS }];
    return copy === 'twice' ? [message, message] : [message];
  }
}
