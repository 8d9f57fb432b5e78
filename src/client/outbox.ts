import { type Broker, type OutgoingRecord, Undeliverable } from '../broker/port.js';
import type { Awaitable } from '../definition/validation.js';
import { MIB } from '../protocol/limits.js';

const MAX_UNACKNOWLEDGED_BYTES = 128 * MIB;

export interface Unkeyed extends Omit<OutgoingRecord, 'key'> {
  readonly value: string;
}

/** Publishes a client's commands in the order of its calls, and bounds what piles up while Kafka is away. */
export class Outbox {
  readonly #broker: Broker;
  #unacknowledgedBytes = 0;
  /** Set while an earlier command's key is still being worked out. */
  #last: Promise<unknown> | undefined;

  constructor(broker: Broker) {
    this.#broker = broker;
  }

  async publish(record: Unkeyed, key: Awaitable<string | null>): Promise<void> {
    const bytes = record.value.length;
    try {
      this.#unacknowledgedBytes += bytes;
      const known = this.#last || key instanceof Promise ? await this.#inTurn(key) : key;
      if (this.#unacknowledgedBytes > MAX_UNACKNOWLEDGED_BYTES) {
        throw new Error(
          'the command was not sent: 128 MiB of commands are already waiting for Kafka to acknowledge them',
        );
      }
      await this.#broker.publish({ topic: record.topic, key: known, value: record.value, headers: record.headers });
    } catch (error) {
      if (!(error instanceof Undeliverable)) throw error;
      const hint =
        error.reason === 'missing'
          ? '. A worker creates its topic when it starts: check the address, or start one'
          : '';
      throw new Error(`the command was not sent: ${error.message}${hint}`, { cause: error });
    } finally {
      this.#unacknowledgedBytes -= bytes;
    }
  }

  #inTurn(key: Awaitable<string | null>): Promise<string | null> {
    const turn = Promise.allSettled([this.#last, key]).then(() => key);
    const forget = (): void => {
      if (this.#last === last) this.#last = undefined;
    };
    // One step later than `turn`, so that its command is published before a new call can overtake it.
    const last: Promise<unknown> = turn.catch(() => {}).then(forget);
    this.#last = last;
    return turn;
  }
}
