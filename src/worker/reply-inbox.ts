import type { Broker, Reader } from '../broker/port.js';
import { ReplyReader } from '../client/reply-reader.js';
import type { ReplyInbox } from '../pipeline/environment.js';
import type { ReplyEnvelope } from '../protocol/reply.js';
import { topicOf } from '../protocol/topics.js';
import type { WorkerSettings } from '../settings/worker.js';

/** Reads `<namespace>.replies` from the first `ctx.request` on, so a service that never asks needs no such topic. */
export class TopicReplyInbox implements ReplyInbox {
  readonly #broker: Broker;
  readonly #topic: string;
  readonly #replies: ReplyReader;
  #reader: Promise<Reader> | undefined;
  #closed = false;

  constructor(broker: Broker, { namespace, log }: WorkerSettings) {
    this.#broker = broker;
    this.#topic = topicOf(namespace, 'replies');
    this.#replies = new ReplyReader(log);
  }

  async open(): Promise<void> {
    if (this.#closed) throw new Error('the worker has stopped');
    this.#reader ??= this.#replies.listen(this.#broker, this.#topic).catch((error: unknown) => {
      this.#reader = undefined;
      throw error;
    });
    await this.#reader;
  }

  expect(commandId: string, delivery: string, onReply: (reply: ReplyEnvelope) => void): () => void {
    // The end of its attempt ends a wait, so the reader never has to.
    const waiter = { commandId, delivery, onReply, onAbort: (): void => {} };
    this.#replies.add(waiter);
    return () => this.#replies.remove(waiter);
  }

  close(): void {
    this.#closed = true;
    // A reader that is still opening fails when the broker closes.
    this.#reader?.then((reader) => reader.close()).catch(() => {});
  }
}
