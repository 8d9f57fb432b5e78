import { randomUUID } from 'node:crypto';
import { CallOrder } from '../async/call-order.js';
import { sharedAbortController } from '../async/time.js';
import type { Broker } from '../broker/port.js';
import type { RequestOptions } from '../client/options.js';
import { Sender } from '../client/sender.js';
import type { Command } from '../definition/command.js';
import { type DispatchOptions, DispatchTimeout, type Reply } from '../definition/dispatch.js';
import type { Environment } from '../pipeline/environment.js';
import { topicOf } from '../protocol/topics.js';
import { acceptedReply } from './accepted.js';

const RESEND_MS = 30_000;

/** Sends subscriptions' commands to other services, and waits for each reply for as long as it takes. */
export class RemoteDispatcher {
  readonly #env: Environment;
  #sender: Promise<Sender> | undefined;
  readonly #order = new CallOrder();
  readonly #closed = sharedAbortController();

  constructor(env: Environment) {
    this.#env = env;
  }

  async request(
    command: Command,
    input: unknown,
    options: DispatchOptions & { readonly topic?: string },
  ): Promise<Reply> {
    const { signal } = this.#closed;
    if (signal.aborted) throw new Error('the worker is stopping');
    this.#sender ??= this.#open(this.#env.broker);
    const sender = await this.#sender;
    // A resend is the same delivery, so that it is not parked beside a parked command to get a reply of its own.
    const delivery = randomUUID();
    for (;;) {
      try {
        // Each time anew, since the credential may have expired.
        return await this.#order.run(options.bearer ?? this.#env.credential.get(signal), (bearer) =>
          this.#send(sender, command, input, { ...options, bearer, timeoutMs: RESEND_MS }, delivery),
        );
      } catch (error) {
        if (!(error instanceof DispatchTimeout)) throw error;
        this.#env.settings.log.warn(
          { command_id: error.commandId, correlation_id: options.correlationId, cause: error.message },
          'a subscription is sending a command again',
        );
      }
    }
  }

  close(): void {
    this.#closed.abort();
    void this.#sender?.then(
      (sender) => sender.abort(),
      () => {},
    );
  }

  /** Nothing waits for a delayed command, which would hold its subscription up for as long. */
  async #send(
    sender: Sender,
    command: Command,
    input: unknown,
    options: RequestOptions,
    delivery: string,
  ): Promise<Reply> {
    const { service, settings } = this.#env;
    const now = settings.now();
    const runAt = Number(options.runAt ?? now + (options.delayMs ?? 0));
    if (!(runAt > now)) return sender.request(command, input, options, delivery);
    const { id } = await sender.send(command, input, options);
    const to = { id, correlation_id: options.correlationId ?? id, requestor: service.identity, reply_to: null };
    return acceptedReply(service.identity, to, runAt);
  }

  async #open(broker: Broker): Promise<Sender> {
    const { service, settings } = this.#env;
    const route = { from: service.identity, to: service.identity, replyTopic: topicOf(settings.namespace, 'replies') };
    const sender = new Sender(broker, route, settings.log);
    try {
      await sender.listen();
      return sender;
    } catch (error) {
      this.#sender = undefined;
      throw error;
    }
  }
}
