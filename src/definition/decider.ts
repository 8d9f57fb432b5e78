import type { CommandTypes } from './command.js';
import type { Context } from './context.js';
import type { Returning } from './dispatch.js';
import type { AnyEventType, DomainEvent, EventOf } from './event.js';
import type { HandlerSteps, Prepared } from './handler-steps.js';
import type { Awaitable } from './validation.js';

/** The second argument of `defineAggregate`. */
export interface AggregateSpec<State, Events extends AnyEventType> {
  /** Every event type that the aggregate's streams may hold. */
  readonly events: readonly Events[];
  /** The state of an instance that has no events. A state must be plain JSON data, and Behest freezes it. */
  readonly initial: State;
  /**
   * Returns the state after one more event, without changing the old state. It must not refuse the event, which has
   * already happened.
   */
  evolve(state: State, event: EventOf<Events>): NoInfer<State>;
  /** The text before an instance's id in the name of its stream. Default: `<name>-`. */
  readonly streamPrefix?: string;
  /**
   * Stores the state from time to time, so that loading an instance reads only the later events. Default: no snapshots.
   */
  readonly snapshot?: {
    /** How many events lie between two snapshots. */
    readonly every: number;
    /** Raise this when `evolve` or the state's shape changes. Snapshots of other versions are ignored. Default: 1. */
    readonly version?: number;
  };
  /**
   * Returns true for an event after which the instance need not stay in the worker's cache, as when an account is
   * closed.
   */
  evictAfter?(event: EventOf<Events>): boolean;
}

type Decided<Type extends string> = DomainEvent<Type> | readonly DomainEvent<Type>[] | undefined;

/** The second argument of an aggregate's `handle`. */
export interface DeciderSpec<Types extends CommandTypes, Added, State, Type extends string>
  extends HandlerSteps<Types, Added> {
  /** Returns the id of the instance that the command is for. With the stream prefix it may have up to 200 bytes. */
  id(input: Prepared<Types['input'], Added>): string;
  /**
   * Whether the instance must be `new`, must be `existing`, or may be either (`any`). A command that finds otherwise is
   * refused with the code `<aggregate>_already_exists` or `<aggregate>_not_found`.
   */
  readonly instance: 'new' | 'existing' | 'any';
  /**
   * Decides the command against the instance's state. Return an event, a list of events or nothing, or throw what
   * `reject` makes. If another worker has appended to the stream meanwhile, it is called again with the new state.
   */
  decide(
    input: Prepared<Types['input'], Added>,
    state: State,
    ctx: Context<Types['options']>,
  ): Awaitable<Decided<Type>>;
  /**
   * Returns the command's result, from the state after its events. It is required if the command has a `result` schema.
   * Default: the result is null.
   */
  result?(state: State, input: Prepared<Types['input'], Added>): Types['returned'];
  /**
   * Which of `version`, `state` and `all` a sender may ask for with its option `returning`. A sender may always ask for
   * `result` and `nothing`. Default: none of the three.
   */
  readonly returning?: readonly Returning[];
}

export interface AnyAggregate {
  readonly name: string;
  stream(id: string): string;
  readonly spec: AggregateSpec<unknown, AnyEventType>;
}

export interface Decider {
  readonly aggregate: AnyAggregate;
  readonly spec: DeciderSpec<CommandTypes, unknown, unknown, string>;
}
