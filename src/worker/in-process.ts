import { AsyncResource } from 'node:async_hooks';
import { channel } from 'node:diagnostics_channel';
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
import { isDelayed } from '../pipeline/put-on-topic.js';
import { noteQueued } from '../pipeline/stages/admit.js';
import { isForeign } from '../pipeline/stages/route.js';
import { refusedWith, type Verdict } from '../pipeline/verdict.js';
import type { Envelope, OutgoingCommand } from '../protocol/envelope.js';
import { runAtOf } from '../protocol/run-at.js';
import { quote } from '../protocol/text.js';
import { acceptedReply } from './accepted.js';
import { checkDispatch, type DelayedDispatch, queueDispatch } from './delayed-dispatch.js';

export interface InPlaceRun {
  readonly command: Envelope;
  readonly key: string | null;
  readonly ending: Promise<Verdict | undefined>;
}

/** Tells `behest dev` of each `InPlaceRun`. That holds a bearer, so the channel has no name that others could use. */
export const inPlaceRuns = channel(Symbol('in place'));

function timedOut({ id, request }: OutgoingCommand, ms: number, awaited: string): DispatchTimeout {
  return new DispatchTimeout(id, `${quote(request)} (id ${quote(id)}) waited ${ms} ms for ${awaited}`);
}

/** Runs commands from this process through the pipeline, as if they were one more partition. */
export class InProcessDispatcher implements Source {
  readonly keyQueues: Source['keyQueues'] = new Map();
  readonly #env: Environment;
  readonly #pipeline: Pipeline;
  readonly jobs = new Set<Job>();
  readonly #ended = new Notifier();
  readonly #order = new CallOrder();
  readonly #delayedOrder = new CallOrder();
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
    if (!('errors' in envelope) && this.#mustWait(envelope))
      return this.#delay(command, input, options, { outgoing, command: envelope, origin });
    const deciding = this.#env.observer.delivery(envelope, undefined, () =>
      'errors' in envelope
        ? Promise.resolve(refusedWith(envelope.errors))
        : this.#inCallOrder(keyOf(command, input, options.key), (key) => this.#decide(envelope, key, origin)),
    );
    if (!origin && !(await endsWithin(timeoutMs, deciding))) throw timedOut(outgoing, timeoutMs, 'its outcome');
    const to = { id: outgoing.id, correlation_id: outgoing.correlationId, requestor: identity, reply_to: null };
    const verdict = await deciding;
    const reply = replyOf(command, this.#pipeline.replies.inProcess(to, verdict), outgoing.metadata.returning);
    return reply.ok || verdict.retryAfterMs === undefined ? reply : { ...reply, retryAfterMs: verdict.retryAfterMs };
  }

  /** The pipeline refuses a command for another service or an unknown request at once, whatever its time. */
  #mustWait(command: Envelope): boolean {
    const env = this.#env;
    return isDelayed(env, command) && env.service.handlers.has(command.request) && !isForeign(env, command);
  }

  /** Puts a delayed command on the topic. Those of one key get there in the order of the calls. */
  async #delay(
    definition: Command | string,
    input: unknown,
    options: DispatchOptions,
    delayed: DelayedDispatch,
  ): Promise<Reply> {
    const { outgoing, command, origin } = delayed;
    const { timeoutMs = DEFAULT_TIMEOUT_MS } = options;
    const env = this.#env;
    if (this.#closed) throw new Error(`the worker has stopped, so ${quote(command.request)} was not sent`);
    // A name has no key function, but the service's own definition has.
    const keyed = env.service.handlers.get(command.request)?.command ?? definition;
    const checked = checkDispatch(env, delayed).then(async (verdict) => verdict ?? keyOf(keyed, input, options.key));
    const queued = this.#delayedOrder.run(checked, async (found) =>
      found === null || typeof found === 'string' ? queueDispatch(env, delayed, found) : found,
    );
    if (!origin && !(await endsWithin(timeoutMs, queued)))
      throw timedOut(outgoing, timeoutMs, 'Kafka to acknowledge it');
    const verdict = await queued;
    if (!verdict) return acceptedReply(env.service.identity, command, runAtOf(command) as number);
    return replyOf(definition, this.#pipeline.replies.inProcess(command, verdict), outgoing.metadata.returning);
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
    const ending = new Promise<Verdict | undefined>((resolve, reject) => {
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
    if (inPlaceRuns.hasSubscribers) inPlaceRuns.publish({ command, key, ending } satisfies InPlaceRun);
    return ending;
  }

  ended(job: Job): void {
    this.jobs.delete(job);
    this.#ended.notify();
  }
}
