import type { ReplyError } from '../protocol/rejection.js';
import type { Command, CommandTypes } from './command.js';
import type { AnyEventType, RecordedEvent } from './event.js';
import type { EventDispatchOptions, SubscriptionContext, SubscriptionSpec } from './subscription-spec.js';
import type { Awaitable } from './validation.js';

/** `start` also continues an instance that exists. `continue` and `stop` ignore the event if there is none. */
export type ProcessRoute = { readonly start: string } | { readonly continue: string } | { readonly stop: string };

export interface ProcessContext extends SubscriptionContext {
  /** The id that `route` gave. */
  readonly instance: string;
  /** Queues a command. They run one after another once the function returns, and a refusal drops those behind it. */
  send<Types extends CommandTypes>(
    command: Command<Types>,
    input: Types['sent'],
    options?: EventDispatchOptions<Types>,
  ): void;
  /**
   * Has `timedOut` called with `name`, `ms` after the time of this event, or of the timer that is firing. A timer of
   * that name that is running is moved.
   */
  startTimer(name: string, ms: number): void;
  /** Does nothing if the instance has no running timer of that name. */
  cancelTimer(name: string): void;
  /** Forgets the instance, with its timers, once this event has been handled. */
  stop(): void;
}

/** A command of the process manager's that will never be done. */
export interface ProcessRefusal<Events extends AnyEventType> {
  readonly command: Command;
  readonly input: unknown;
  readonly errors: readonly ReplyError[];
  /** The event that was being handled. For a command from `timedOut`, the event that led to the timer. */
  readonly event: RecordedEvent<Events>;
}

/** An event may be handled again after a crash, so `react`, `refused` and `timedOut` must send the same commands each time. */
export interface ProcessManagerSpec<Events extends AnyEventType, State> extends SubscriptionSpec<Events> {
  /** How many instances are handled at once. Each stays in order. Default: all in a page of events, with 16 calls of `react` and 16 remote commands at a time. */
  readonly lanes?: number;
  /** Which instance an event is for, in up to 200 bytes. Undefined ignores it. */
  route(event: RecordedEvent<Events>): ProcessRoute | undefined;
  /** A new instance's state: plain JSON data. */
  readonly initial: State;
  /** Gives the next state. */
  react(state: State, event: RecordedEvent<Events>, ctx: ProcessContext): Awaitable<NoInfer<State>>;
  /** Compensates, and gives the next state. Without it, a refusal is an error of the subscription. */
  refused?(state: State, refusal: ProcessRefusal<Events>, ctx: ProcessContext): Awaitable<NoInfer<State>>;
  /** Is called when the timer `name` is due, in order with the instance's events, and gives the next state. */
  timedOut?(state: State, name: string, ctx: ProcessContext): Awaitable<NoInfer<State>>;
}
