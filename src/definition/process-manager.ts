import type { ReplyError } from '../protocol/rejection.js';
import type { Command, CommandTypes } from './command.js';
import type { AnyEventType, RecordedEvent } from './event.js';
import type { EventDispatchOptions, SubscriptionContext, SubscriptionSpec } from './subscription-spec.js';
import type { Awaitable } from './validation.js';

/** Names the instance of a process that an event is for. */
export type ProcessRoute =
  | {
      /** The id of the instance, which is created if it does not exist. */
      readonly start: string;
    }
  | {
      /** The id of the instance. The event is ignored if the instance does not exist. */
      readonly continue: string;
    }
  | {
      /**
       * The id of the instance, which ends after `react` has seen the event. The event is ignored if the instance does
       * not exist.
       */
      readonly stop: string;
    };

/** The `ctx` that a process manager's `react`, `refused` and `timedOut` receive. */
export interface ProcessContext extends SubscriptionContext {
  /** The id of this instance, as `route` returned it. */
  readonly instance: string;
  /**
   * Queues a command. Queued commands run one after another once your function returns. If one is refused or fails,
   * those behind it are dropped and `refused` is called.
   */
  send<Types extends CommandTypes>(
    command: Command<Types>,
    input: Types['sent'],
    options?: EventDispatchOptions<Types>,
  ): void;
  /**
   * Starts a timer that calls `timedOut` with `name`. It is due `ms` milliseconds after the time of this event, or of
   * the timer that is firing. If the instance has a running timer with that name, that timer is moved.
   */
  startTimer(name: string, ms: number): void;
  /** Cancels the instance's timer with this name. Does nothing if no such timer is running. */
  cancelTimer(name: string): void;
  /** Ends the instance once this event has been handled. Its state and its timers are deleted. */
  stop(): void;
}

/** A command that the process manager sent, and that was refused or has failed for good. */
export interface ProcessRefusal<Events extends AnyEventType> {
  /** The command that was passed to `ctx.send`. */
  readonly command: Command;
  /** The input that was passed to `ctx.send`. */
  readonly input: unknown;
  /** The errors in the command's reply. */
  readonly errors: readonly ReplyError[];
  /** The event that was being handled. For a command from `timedOut`, the event that led to the timer. */
  readonly event: RecordedEvent<Events>;
}

/** The second argument of `defineProcessManager`. */
export interface ProcessManagerSpec<Events extends AnyEventType, State> extends SubscriptionSpec<Events> {
  /**
   * How many instances are handled at once, their commands included. Each instance's events stay in order. Default: no
   * limit on instances, but at most 16 calls of `react` and 16 commands to other services at a time.
   */
  readonly lanes?: number;
  /** Says which instance an event is for, by an id of up to 200 bytes. Return undefined to ignore the event. */
  route(event: RecordedEvent<Events>): ProcessRoute | undefined;
  /** The state of a new instance. A state must be plain JSON data, and may also hold a `bigint` or a `Date`. */
  readonly initial: State;
  /**
   * Reacts to an event with `ctx.send` and timers, and returns the instance's next state.
   *
   * After a crash an event may be handled again, so send the same commands for the same state and event: use no clock
   * and no random values. The same holds for `refused` and `timedOut`.
   */
  react(state: State, event: RecordedEvent<Events>, ctx: ProcessContext): Awaitable<NoInfer<State>>;
  /**
   * Compensates for a command that was refused or has failed, and returns the next state. Without this function, a
   * refusal is an error of the subscription, to which `retry` and `onError` apply.
   */
  refused?(state: State, refusal: ProcessRefusal<Events>, ctx: ProcessContext): Awaitable<NoInfer<State>>;
  /**
   * Reacts to the timer `name` falling due, and returns the next state. Timers and events come in the order of their
   * times.
   */
  timedOut?(state: State, name: string, ctx: ProcessContext): Awaitable<NoInfer<State>>;
}
