import { randomUUID } from 'node:crypto';
import { deferred, Notifier } from '../async/deferred.js';
import { endsWithin } from '../async/time.js';
import type { Broker, Reader } from '../broker/port.js';
import { DELIVERY_HEADER } from '../codec/headers/headers.js';
import { encodeCommand } from '../codec/json/command-record.js';
import type { Command } from '../definition/command.js';
import { compose, DEFAULT_TIMEOUT_MS, expectTopic, keyOf, type Route } from '../definition/compose.js';
import { DispatchTimeout, type Reply, replyOf } from '../definition/dispatch.js';
import { expectWhole } from '../definition/expect.js';
import type { OutgoingCommand } from '../protocol/envelope.js';
import { CANCEL_REQUEST } from '../protocol/own-names.js';
import type { ReplyEnvelope } from '../protocol/reply.js';
import { quote } from '../protocol/text.js';
import { namespaceOf, topicOf } from '../protocol/topics.js';
import type { Logger } from '../telemetry/log.js';
import type { AvroFormat } from './avro-format.js';
import type { RequestOptions, SendOptions } from './options.js';
import { ReplyReader, type ReplyWaiter } from './reply-reader.js';
import { SendQueue, type Unkeyed } from './send-queue.js';

function timeout(command: OutgoingCommand, ms: number, awaited: string): DispatchTimeout {
  return new DispatchTimeout(
    command.id,
    `${quote(command.request)} (id ${quote(command.id)}) waited ${ms} ms for ${awaited}`,
  );
}

/** Sends commands and waits for what comes of them. */
export class Sender {
  readonly #broker: Broker;
  readonly #route: Route;
  readonly #sendQueue: SendQueue;
  readonly #replies: ReplyReader;
  readonly #avro: AvroFormat | undefined;
  readonly #idle = new Notifier();
  #reader: Reader | undefined;
  #calls = 0;
  #closed: Promise<void> | undefined;

  constructor(broker: Broker, route: Route, log: Logger, avro?: AvroFormat) {
    this.#broker = broker;
    this.#route = { ...route, avro: avro !== undefined };
    this.#sendQueue = new SendQueue(broker);
    this.#replies = new ReplyReader(log);
    this.#avro = avro;
  }

  async open(): Promise<void> {
    await this.#broker.connect();
    await this.listen();
  }

  async listen(): Promise<void> {
    const { replyTopic } = this.#route;
    if (replyTopic !== undefined) this.#reader = await this.#replies.listen(this.#broker, replyTopic);
  }

  async send(command: Command | string, input: unknown, options: SendOptions): Promise<{ id: string }> {
    const outgoing = compose(command, input, options, { ...this.#route, replyTopic: options.replyTo });
    const record = this.#recordOf(command, outgoing, options.topic);
    const { timeoutMs = DEFAULT_TIMEOUT_MS } = options;
    this.#begin();
    try {
      const published = this.#sendQueue.publish(record, keyOf(command, input, options.key));
      if (!(await endsWithin(timeoutMs, published)))
        throw timeout(outgoing, timeoutMs, this.#avro?.awaited ?? `Kafka to acknowledge it on ${record.topic}`);
      await published;
      return { id: outgoing.id };
    } finally {
      this.#end();
    }
  }

  /** Calls with one `delivery` are resends, and any of them takes the reply to another. */
  async request(
    command: Command | string,
    input: unknown,
    options: RequestOptions,
    delivery = options.id === undefined ? undefined : (randomUUID() as string),
  ): Promise<Reply> {
    const { replyTopic } = this.#route;
    if (replyTopic === undefined)
      throw new TypeError('this client was created with replyTopic: null, so it can only send');
    const { timeoutMs = DEFAULT_TIMEOUT_MS, retries = 0 } = options;
    expectWhole('retries', retries, 0);
    const outgoing = compose(command, input, options, this.#route);
    const record = this.#recordOf(command, outgoing, options.topic, delivery);
    const reply = deferred<ReplyEnvelope>();
    const onAvro = (value: Buffer): void =>
      void this.#avro
        ?.readReply(value, command, outgoing, () => this.#replies.has(waiter))
        .then((read) => read && reply.resolve(read));
    const waiter: ReplyWaiter = {
      commandId: outgoing.id,
      delivery,
      onReply: reply.resolve,
      onAvro,
      onAbort: reply.reject,
    };
    this.#begin();
    this.#replies.add(waiter);
    try {
      const key = keyOf(command, input, options.key);
      let unacknowledged = false;
      for (let tries = 0; tries <= retries; tries++) {
        // A copy that is still waiting for Kafka needs no second one behind it.
        if (!unacknowledged) {
          unacknowledged = true;
          this.#sendQueue.publish(record, key).then(() => {
            unacknowledged = false;
          }, reply.reject);
        }
        if (await endsWithin(timeoutMs, reply.promise))
          return replyOf(command, await reply.promise, outgoing.metadata.returning);
      }
      const awaited = unacknowledged
        ? `Kafka to acknowledge it on ${record.topic}`
        : `a reply on ${replyTopic}; Kafka has it on ${record.topic}, so check that a worker is reading that topic`;
      throw timeout(outgoing, timeoutMs * (retries + 1), this.#avro?.awaited ?? awaited);
    } finally {
      this.#replies.remove(waiter);
      this.#end();
    }
  }

  close(): Promise<void> {
    this.#closed ??= (async () => {
      while (this.#calls > 0) await this.#idle.next();
      await this.#reader?.close();
      await this.#broker.close();
      this.#avro?.close();
    })();
    return this.#closed;
  }

  /** Rejects the requests that are waiting, and leaves the broker to its owner. */
  abort(): void {
    this.#closed ??= this.#reader?.close() ?? Promise.resolve();
    this.#replies.abort(new Error('the sender was closed before the reply came'));
  }

  #recordOf(definition: Command | string, command: OutgoingCommand, given?: string, delivery?: string): Unkeyed {
    expectTopic('topic', given);
    const topic = given ?? topicOf(namespaceOf(command.to), 'commands');
    // Every worker reads JSON, so cancelling needs no schema in the registry.
    const avro = command.request === CANCEL_REQUEST ? undefined : this.#avro;
    return {
      topic,
      value: avro ? avro.encode(definition, command, topic) : encodeCommand(command),
      headers: delivery === undefined ? [] : [[DELIVERY_HEADER, delivery]],
    };
  }

  #begin(): void {
    if (this.#closed) throw new Error('the client is closed');
    this.#calls++;
  }

  #end(): void {
    if (--this.#calls === 0) this.#idle.notify();
  }
}
