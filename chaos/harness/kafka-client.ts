import kafkajs, { type Kafka } from 'kafkajs';

interface Connectable {
  connect(): Promise<void>;
  disconnect(): Promise<void>;
}

/**
 * A plain kafkajs producer or admin, replaced after any failure: one that has seen its broker die or a topic go may
 * fail for good (tulios/kafkajs#1622). Calls take turns.
 */
export class KafkaClient<Client extends Connectable> {
  readonly #create: () => Client;
  #client: Client | undefined;
  #last: Promise<unknown> = Promise.resolve();

  constructor(broker: string, create: (kafka: Kafka) => Client) {
    const kafka = new kafkajs.Kafka({
      clientId: 'chaos',
      brokers: [broker],
      logLevel: kafkajs.logLevel.NOTHING,
      retry: { retries: 0 },
    });
    this.#create = () => create(kafka);
  }

  use<Result>(work: (client: Client) => Promise<Result>): Promise<Result> {
    const result = this.#last.then(async () => {
      if (!this.#client) {
        this.#client = this.#create();
        await this.#client.connect();
      }
      return work(this.#client);
    });
    this.#last = result.catch(() => this.#discard());
    return result;
  }

  async close(): Promise<void> {
    await this.#last;
    await this.#discard();
  }

  async #discard(): Promise<void> {
    await this.#client?.disconnect().catch(() => undefined);
    this.#client = undefined;
  }
}
