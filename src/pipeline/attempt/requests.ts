import { CallOrder } from '../../async/call-order.js';
import { deferred } from '../../async/deferred.js';
import { sleep } from '../../async/time.js';
import { Undeliverable } from '../../broker/port.js';
import { parseMarkedJson, stringifyExact } from '../../codec/json/json.js';
import type { Command } from '../../definition/command.js';
import { type FollowUpOptions, type Reply, replyOf } from '../../definition/dispatch.js';
import { fail } from '../../definition/handler-errors.js';
import { PARK_FROM_MS, type Wait } from '../../parking/wait.js';
import { TITLE_PREFIX, type Title } from '../../protocol/rejection.js';
import type { ReplyEnvelope } from '../../protocol/reply.js';
import { publishTraced } from '../../telemetry/tracing.js';
import type { PendingChange } from '../effects.js';
import type { Job } from '../job.js';
import { logFields } from '../verdict.js';
import { type OutgoingRequest, recordOf, requestOf, requestStubs } from './outgoing-request.js';

/** However short the handler's time limit is, a reply must be able to arrive while somebody waits for it. */
const LEAST_PATIENCE_MS = 1000;
/** A stopping worker waits this long for replies. The partition's next owner then asks again. */
const AFTER_DROP_MS = 1000;
const MAX_PAUSE_MS = 12_000;

/** These are given before a command has its id, so asking again may get another answer. */
const NO_OUTCOME = new Set<string>(
  (['Unauthorized', 'IdConflict', 'UnknownRequest', 'InvalidReactor'] satisfies Title[]).map(
    (title) => TITLE_PREFIX + title,
  ),
);

/** What requests need of their attempt. */
interface Asker {
  readonly job: Job;
  readonly signal: AbortSignal;
  readonly ended: boolean;
  readonly change: PendingChange | undefined;
  offTheClock<Result>(wait: () => Promise<Result>): Promise<Result>;
  withoutSlot<Result>(waiting: Promise<Result>): Promise<Result>;
  abortToWait(wait: Wait): unknown;
}

interface Unanswered {
  readonly request: OutgoingRequest;
  /** By the clock that a test can move, and by one that never stands still. */
  readonly since: number;
  readonly startedAt: number;
  readonly abandon: () => void;
}

function notSent({ outgoing }: OutgoingRequest, error: unknown): unknown {
  if (!(error instanceof Undeliverable)) return error;
  const hint = error.reason === 'missing' ? '. A worker creates its topic: check the option to, or start one' : '';
  return new Error(`ctx.request could not send ${outgoing.request}: ${error.message}${hint}`, { cause: error });
}

/** One attempt's calls of `ctx.request`. If a reply is slow, it ends the attempt, and a later one asks again. */
export class Requests {
  /** The name of each call so far. Their ids follow from it. */
  readonly names: string[] = [];
  readonly #attempt: Asker;
  readonly #order = new CallOrder();
  /** The oldest is first. */
  readonly #unanswered = new Set<Unanswered>();
  #watching = false;

  constructor(attempt: Asker) {
    this.#attempt = attempt;
  }

  async ask(command: Command, input: unknown, options: FollowUpOptions): Promise<Reply> {
    const attempt = this.#attempt;
    const { job } = attempt;
    if (attempt.ended) return this.#leave('ctx.request was called after the attempt had ended, and sent nothing');
    if (attempt.change) {
      throw fail(
        `ctx.request asked for ${command?.name} inside ${job.handler.decider ? "an aggregate's decide" : 'a transaction'}, ` +
          'which would hold its locks for as long as the reply takes: ask in prepare, or use ctx.send',
      );
    }
    const name = command?.name;
    const request = requestOf(job, this.names.filter((other) => other === name).length, command, input, options);
    this.names.push(name);
    const text =
      job.replies?.[request.delivery] ?? (await attempt.offTheClock(() => attempt.withoutSlot(this.#replyTo(request))));
    if (text === undefined || attempt.ended)
      return this.#leave(`the handler ended before ${name} was answered: await ctx.request, or use ctx.send`);
    return replyOf(command, parseMarkedJson(text) as ReplyEnvelope, request.outgoing.metadata.returning);
  }

  /** A transaction that began now would hold its locks without a slot, and those who wait for them could take every slot. */
  expectAnswered(): void {
    const [first] = this.#unanswered;
    if (!first) return;
    throw fail(`ctx.request is still waiting for ${first.request.outgoing.request} as a transaction begins: await it`);
  }

  /** The attempt has ended. */
  close(): void {
    for (const { abandon } of this.#unanswered) abandon();
  }

  /** An aborted handler must unwind. One that has ended left this code behind, and a rejection would end the process. */
  #leave(warning: string): Promise<never> {
    const { job, signal } = this.#attempt;
    signal.throwIfAborted();
    job.env.settings.log.warn(logFields(job.command), warning);
    return new Promise(() => {});
  }

  /** The reply as JSON, or undefined if the attempt ends first. */
  async #replyTo(request: OutgoingRequest): Promise<string | undefined> {
    const { job } = this.#attempt;
    const { promise, resolve, reject } = deferred<ReplyEnvelope | undefined>();
    const abandon = (): void => resolve(undefined);
    const unanswered = { request, since: job.env.parking.clock.now(), startedAt: performance.now(), abandon };
    const forget = job.env.replyInbox.expect(request.outgoing.id, request.delivery, resolve);
    this.#unanswered.add(unanswered);
    this.#send(request, resolve).catch((error: unknown) => reject(notSent(request, error)));
    if (!this.#watching) void this.#watch();
    try {
      const reply = await promise;
      return reply && this.#keep(request, reply);
    } finally {
      forget();
      this.#unanswered.delete(unanswered);
      if (this.#unanswered.size === 0) job.wake();
    }
  }

  async #send(request: OutgoingRequest, onReply: (reply: ReplyEnvelope) => void): Promise<void> {
    const { job, signal } = this.#attempt;
    const { broker, replyInbox } = job.env;
    const stubbed = requestStubs.get(broker)?.(request, job.command.request);
    if (stubbed) return onReply(await stubbed);
    const ready = Promise.all([recordOf(job, request), replyInbox.open()]);
    await this.#order.run(ready, ([record]) => publishTraced(broker, record, signal));
  }

  #keep({ delivery, outgoing }: OutgoingRequest, reply: ReplyEnvelope): string {
    const { job } = this.#attempt;
    const text = stringifyExact(reply, 'bigints');
    const title = reply.errors[0]?.title ?? '';
    if (!NO_OUTCOME.has(title)) job.replies = { ...job.replies, [delivery]: text };
    if (title === `${TITLE_PREFIX}IdConflict`) {
      const message = 'ctx.request got 409: a handler must ask for the same data, in the same order, each time it runs';
      job.env.settings.log.warn({ ...logFields(job.command), asked: outgoing.request }, message);
    }
    return text;
  }

  /** Ends the attempt if a reply takes as long as its time limit, or if the worker needs it gone. */
  async #watch(): Promise<void> {
    const attempt = this.#attempt;
    const { job } = attempt;
    const { parking, settings } = job.env;
    const patienceMs = Math.max(LEAST_PATIENCE_MS, Math.min(job.handler.timeoutMs, settings.maxWaitMs));
    const forget = parking.clock.onJump(() => job.wake());
    this.#watching = true;
    for (let [oldest] = this.#unanswered; oldest && !attempt.ended; [oldest] = this.#unanswered) {
      const leftMs = patienceMs - Math.max(performance.now() - oldest.startedAt, parking.clock.now() - oldest.since);
      if (leftMs <= 0 || job.inTheWay) this.#waitWithoutAttempt(oldest);
      else if (job.dropped) await this.#windDown(oldest);
      else await job.pause(leftMs);
    }
    this.#watching = false;
    forget();
  }

  async #windDown(oldest: Unanswered): Promise<void> {
    await sleep(AFTER_DROP_MS);
    if (this.#unanswered.size > 0 && !this.#attempt.ended) this.#waitWithoutAttempt(oldest);
  }

  #waitWithoutAttempt({ request, since }: Unanswered): void {
    const { job } = this.#attempt;
    const { waits } = job.reservation.history;
    // Commands that were parked together come back at different times.
    const ms = Math.min(PARK_FROM_MS * 2 ** waits, MAX_PAUSE_MS) * (1 + Math.random() / 4);
    job.waitingSince ??= since;
    const { outgoing, topic } = request;
    const fields = { ...logFields(job.command), asked: outgoing.request, asked_id: outgoing.id, topic };
    const level = job.inTheWay || job.dropped ? 'debug' : 'info';
    job.env.settings.log[level](fields, 'ctx.request has no reply yet: the command waits, and will ask again');
    this.#attempt.abortToWait({ reason: 'request', ms });
  }
}
