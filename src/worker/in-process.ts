import { AsyncResource } from 'node:async_hooks';
import { CallOrder } from '../async/call-order.js';
import { Notifier } from '../async/deferred.js';
import { endsWithin } from '../async/time.js';
import { asReceived } from '../codec/json/command-record.js';
import type { Command } from '../definition/command.js';
import { compose, DEFAULT_TIMEOUT_MS, keyOf } from '../definition/compose.js';
import {
  DISPATCH_OPTIONS,
  type DispatchOptions,
  DispatchTimeout,
  type Reply,
  replyOf,
} from '../definition/dispatch.js';
import { expectOnly } from '../definition/expect.js';
import type { Awaitable } from '../definition/validation.js';
import type { Environment, Origin } from '../pipeline/environment.js';
import type { Identified } from '../pipeline/identify.js';
import { Job, type Source } from '../pipeline/job.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { noteQueued } from '../pipeline/stages/admit.js';
import { refusedWith, type Verdict } from '../pipeline/verdict.js';
import type { Envelope } from '../protocol/envelope.js';
import { quote } from '../protocol/text.js';

/** Runs commands from this process through the pipeline, as if they were one more partition. */
export class InProcessDispatcher implements Source {
  readonly keyQueues: Source['keyQueues'] = new Map();
  readonly #env: Environment;
  readonly #pipeline: Pipeline;
  readonly jobs = new Set<Job>();
  readonly #ended = new Notifier();
  readonly #order = new CallOrder();
  #closed = false;

  constructor(pipeline: Pipeline) {
    this.#env = pipeline.env;
    this.#pipeline = pipeline;
  }

  /** A command from a subscription has no timeout. */
  async dispatch(
    command: Command | string,
    input: unknown,
    options: DispatchOptions = {},
    origin?: Origin,
  ): Promise<Reply> {
    expectOnly('dispatch', options, DISPATCH_OPTIONS);
    const { identity } = this.#env.service;
    const { timeoutMs = DEFAULT_TIMEOUT_MS } = options;
    const outgoing = compose(command, input, options, { from: identity, to: identity, replyTopic: undefined });
    const envelope = asReceived(outgoing, this.#env.settings.now(), this.#env.settings);
    const deciding = this.#env.observer.delivery(envelope, undefined, () =>
      'errors' in envelope
        ? Promise.resolve(refusedWith(envelope.errors))
        : this.#inCallOrder(keyOf(command, input, options.key), (key) => this.#decide(envelope, key, origin)),
    );
    if (!origin && !(await endsWithin(timeoutMs, deciding))) {
      throw new DispatchTimeout(
        outgoing.id,
        `${quote(outgoing.request)} (id ${quote(outgoing.id)}) waited ${timeoutMs} ms for its outcome`,
      );
    }
    const to = { id: outgoing.id, correlation_id: outgoing.correlationId, requestor: identity, reply_to: null };
    return replyOf(command, this.#pipeline.replies.inProcess(to, await deciding), outgoing.metadata.returning);
  }

  /** Starts nothing more, and resolves when what is running has ended. */
  async drain(): Promise<void> {
    this.#closed = true;
    this.#pipeline.drop(this.jobs);
    while (this.jobs.size > 0) await this.#ended.next();
  }

  /** A command without a key has no order, and waits for no other's key. */
  #inCallOrder(key: Awaitable<string | null>, start: (key: string | null) => Promise<Verdict>): Promise<Verdict> {
    return key === null ? start(key) : this.#order.run(key, start);
  }

  #decide(command: Envelope, key: string | null, origin: Origin | undefined): Promise<Verdict> {
    return this.run(command, key, undefined, origin).then((verdict) => {
      if (verdict) return verdict;
      throw new Error(`the worker stopped before ${quote(command.request)} (id ${quote(command.id)}) had an outcome`);
    });
  }

  /** Runs a decoded command in its key's turn. Undefined if the worker stopped first. */
  run(command: Envelope, key: string | null, known?: Identified, origin?: Origin): Promise<Verdict | undefined> {
    return new Promise((resolve, reject) => {
      if (this.#closed) return resolve(undefined);
      const job = new Job(this.#pipeline, this, key);
      job.asyncContext = new AsyncResource('behest');
      job.caller = { resolve, reject };
      job.command = command;
      job.origin = origin;
      if (known) job.identified = known;
      this.jobs.add(job);
      this.#pipeline.submit(job);
      // An HTTP caller that stops waiting may ask for the id at once.
      if (known && job.state === 'queued') noteQueued([job]);
    });
  }

  ended(job: Job): void {
    this.jobs.delete(job);
    this.#ended.notify();
  }
}
