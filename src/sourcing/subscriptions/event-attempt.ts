import { deferred } from '../../async/deferred.js';
import { neverUnhandled } from '../../async/never-unhandled.js';
import { MAX_TIMER_MS, retryBackoff, sleep } from '../../async/time.js';
import { TimeLimit } from '../../async/time-limit.js';
import type { Command } from '../../definition/command.js';
import type { Reply } from '../../definition/dispatch.js';
import type { RecordedEvent } from '../../definition/event.js';
import type { EventDispatchOptions, SubscriptionContext } from '../../definition/subscription-spec.js';
import type { Timer } from '../../event-store/port.js';
import { derivedCommandId } from '../../pipeline/attempt/follow-ups.js';
import { messageOf, quote, shorten } from '../../protocol/text.js';
import { causeOf } from '../../telemetry/cause.js';
import type { Logger } from '../../telemetry/log.js';
import { eventLabel } from '../event-coding.js';
import { type EventPage, type HaltReason, Interrupted } from './event-page.js';

export const DEFAULT_TIMEOUT_MS = 30_000;

/** One try at one event, or at a timer that the event led to, under the subscription's time limit. */
export class EventAttempt {
  readonly #page: EventPage;
  readonly #event: RecordedEvent;
  readonly #timer: Timer | undefined;
  readonly #number: number;
  readonly #limit: TimeLimit;
  readonly #aborted = deferred<never>();
  readonly #sent: string[] = [];
  #controller: AbortController | undefined;
  #log: Logger | undefined;

  constructor(page: EventPage, event: RecordedEvent, number: number, timer?: Timer) {
    const { timeoutMs = DEFAULT_TIMEOUT_MS } = page.subscription.work.spec;
    this.#page = page;
    this.#event = event;
    this.#timer = timer;
    this.#number = number;
    this.#limit = new TimeLimit(timeoutMs, () =>
      this.#abort(new DOMException(`it passed its time limit of ${timeoutMs} ms`, 'TimeoutError')),
    );
  }

  /** The context that every kind has, with `extra`. */
  context<Extra extends object>(extra: Extra): SubscriptionContext & Extra {
    const { dependencies, checkpoint, subscription } = this.#page;
    const tenant = checkpoint.tenant || undefined;
    const attempt = this;
    return {
      ...extra,
      tenant,
      attempt: this.#number,
      get signal(): AbortSignal {
        attempt.#controller ??= new AbortController();
        return attempt.#controller.signal;
      },
      get log(): Logger {
        const { id, correlationId } = attempt.#event;
        attempt.#log ??= dependencies.settings.log.child({
          subscription: subscription.name,
          event_id: id,
          correlation_id: correlationId,
        });
        return attempt.#log;
      },
      release: (selector) =>
        this.#call('release', async () => (await dependencies.claims.release(selector, { tenant })) > 0),
    };
  }

  dispatch(command: Command, input: unknown, options: EventDispatchOptions = {}): Promise<Reply> {
    const { dependencies, subscription, checkpoint } = this.#page;
    const { followUpSecret, namespace } = dependencies.settings;
    const event = this.#event;
    const number = this.#sent.filter((name) => name === command?.name).length;
    this.#sent.push(command?.name);
    const id = derivedCommandId([
      followUpSecret,
      namespace,
      checkpoint.tenant,
      subscription.name,
      event.id,
      command?.name,
      number,
      ...(this.#timer ? [this.#timer.name, this.#timer.due] : []),
    ]);
    const all = { ...options, id, correlationId: event.correlationId, causationId: event.id };
    return this.#call('dispatch', () =>
      dependencies.dispatch(command, input, all, { subscription: subscription.name, tenant: checkpoint.tenant }),
    );
  }

  async run<Result>(work: () => Result): Promise<Awaited<Result>> {
    const { stopped } = this.#page.dependencies;
    const onStopped = (): void => this.#abort(new DOMException('the worker stopped', 'AbortError'));
    stopped.throwIfAborted();
    stopped.addEventListener('abort', onStopped);
    this.#limit.resume();
    try {
      return await Promise.race([(async () => work())(), this.#aborted.promise]);
    } finally {
      this.#limit.pause();
      stopped.removeEventListener('abort', onStopped);
    }
  }

  /** Waiting for a server or for a command is not the subscription's doing. */
  offTheClock<Result>(wait: () => Promise<Result>): Promise<Result> {
    return this.#limit.pausedFor(wait);
  }

  #call<Result>(method: string, work: () => Promise<Result>): Promise<Result> {
    const { dependencies, subscription, halted } = this.#page;
    return neverUnhandled(this.offTheClock(work), (error) => {
      const fields = { subscription: subscription.name, event_id: this.#event.id, cause: causeOf(error) };
      if (!halted.aborted) dependencies.settings.log.warn(fields, `ctx.${method} failed`);
    });
  }

  #abort(reason: Error): void {
    this.#aborted.reject(reason);
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
  }
}

/** Resolves after `ms`, when the page is halted, or when a test's clock has been moved past the wait. */
async function backOff({ dependencies: { clock }, halted }: EventPage, ms: number): Promise<void> {
  const until = clock.now() + ms;
  const over = new AbortController();
  const end = (): void => over.abort();
  const forget = clock.onJump(() => clock.now() >= until && end());
  halted.addEventListener('abort', end);
  if (!halted.aborted) await sleep(ms, over.signal);
  halted.removeEventListener('abort', end);
  forget();
}

/** Tries an event as the subscription's `retry` and `onError` say. `skipped` and `done` both let it go on. */
export async function attemptWithRetries(
  page: EventPage,
  event: RecordedEvent,
  work: (attempt: EventAttempt) => Promise<unknown>,
  timer?: Timer,
): Promise<'done' | 'skipped' | HaltReason> {
  const { name, retry, work: declared } = page.subscription;
  const { onError = 'stop' } = declared.spec;
  const { log } = page.dependencies.settings;
  for (let number = 1; page.mayGoOn(); number++) {
    try {
      await work(new EventAttempt(page, event, number, timer));
      return 'done';
    } catch (error) {
      // A worker that has lost its lease must not skip an event, or stop the subscription, for its successor.
      if (error instanceof Interrupted || !page.mayGoOn()) break;
      page.dependencies.meter?.subscriptionFailures.add(name);
      const cause = causeOf(error);
      const { id, stream, version, correlationId } = event;
      const fields = {
        subscription: name,
        event_id: id,
        correlation_id: correlationId,
        stream,
        version,
        timer: timer?.name,
        attempt: number,
        cause,
      };
      if (number < retry.attempts || onError === 'retry') {
        log.warn(fields, 'a subscription failed on an event: it will try again');
        const longestMs = Math.min(Math.max(retry.maxBackoffMs, 1), MAX_TIMER_MS);
        await backOff(page, retryBackoff(number, Math.max(retry.backoffMs, 1), longestMs));
      } else if (onError === 'skip') {
        log.error(fields, 'a subscription failed on an event, and skipped it');
        return 'skipped';
      } else {
        log.warn(fields, 'a subscription failed on an event for the last time');
        const what = timer ? `the timer ${quote(timer.name)} from ` : '';
        // `reset --to` needs the position, which the checkpoint does not tell if unlisted events came before this one.
        const which = timer ? event.type : `${event.type}, position ${event.position}`;
        return {
          error: `it failed at ${what}${eventLabel(event)} (${which}): ${shorten(messageOf(error), 1000)}`,
        };
      }
    }
  }
  return { interrupted: true };
}
