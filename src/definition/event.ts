import { expect, expectOnly, expectText } from './expect.js';
import type { AsJson, In, Out, Schema } from './schema-types.js';
import { isSchema } from './validation.js';

/** An event that has not been stored: its type and its data. Call what `defineEvent` returns to make one. */
export interface DomainEvent<Type extends string = string, Data = unknown> {
  /** The name of the event's type, as given to `defineEvent`. */
  readonly type: Type;
  /** The event's data, which its type's schema describes. */
  readonly data: Data;
}

/** What the store adds to an event. */
export interface EventStamp {
  /** The event's UUID. It is the same on every delivery, so use it to make a subscription idempotent. */
  readonly id: string;
  /** The name of the stream that holds the event. */
  readonly stream: string;
  /** The event's place in its stream: 1, 2, 3 and so on. */
  readonly version: number;
  /** The event's place among all of its tenant's events. Positions rise in the order of commits, and may have gaps. */
  readonly position: number;
  /** When the event was made, in epoch milliseconds. */
  readonly time: number;
  /** The metadata of the command that led to the event. */
  readonly metadata: Readonly<Record<string, unknown>>;
  /** The correlation id of the command that led to the event. */
  readonly correlationId: string;
  /** The id of the command that led to the event. */
  readonly causationId: string;
}

/** One type of event. `defineEvent` makes one, and calling it with data makes an event. */
export interface EventType<Type extends string = string, Given = never, Data = unknown> {
  /** Makes an event of this type. Its data is validated when it is stored. */
  (data: Given): DomainEvent<Type, Given>;
  /** The name that was given to `defineEvent`. */
  readonly type: Type;
  /**
   * Makes an event whose data is a command's input, with some fields dropped and others added. The compiler does not
   * check that the data is complete, but the event's schema does when the event is stored.
   */
  from<Input extends object, Dropped extends keyof Input = never>(
    input: Input,
    changes?: {
      /** The fields of the input to leave out. */
      readonly drop?: readonly Dropped[];
      /** Fields to add, or to replace those of the input with. */
      readonly add?: Partial<Given>;
    },
  ): DomainEvent<Type, Given>;
  /** Carries the event's types for the compiler. It is undefined at run time. */
  readonly types?: {
    /** The event as it is made. */
    readonly given: DomainEvent<Type, Given>;
    /** The event as it is read back. */
    readonly read: DomainEvent<Type, Data>;
  };
  /** @internal */
  readonly spec: EventSpec<Schema>;
}

/** Any event type from `defineEvent`, whatever its data. */
export interface AnyEventType {
  /** The name that was given to `defineEvent`. */
  readonly type: string;
  /** Carries the event's types for the compiler. It is undefined at run time. */
  readonly types?: {
    /** The event as it is made. */
    readonly given: DomainEvent;
    /** The event as it is read back. */
    readonly read: DomainEvent;
  };
  /** @internal */
  readonly spec: EventSpec<Schema>;
}

/** The type of an event as it is read back, as in `EventOf<typeof Deposited | typeof Withdrawn>`. */
export type EventOf<Type extends AnyEventType> = NonNullable<Type['types']>['read'];

/** A stored event: its type and data, with its id, its stream, its position and the rest that the store adds. */
export type RecordedEvent<Type extends AnyEventType = AnyEventType> = EventOf<Type> & EventStamp;

/** The second argument of `defineEvent`. */
export interface EventSpec<Data extends Schema> {
  /**
   * The schema of the event's data. Its output is what is stored, as JSON. An event that does not fit is never stored,
   * and fails its command with 500.
   */
  readonly data: Data;
  /**
   * Functions that bring old events up to date as they are read, oldest first. Each time that you change `data`, add
   * one to the end that turns the previous shape into the new one. Never remove or reorder them: a stored event records
   * how many there were, and goes through those added since.
   */
  readonly upcast?: readonly ((data: never) => unknown)[];
}

export function expectEventTypes(owner: string, events: readonly AnyEventType[]): void {
  const holds = Array.isArray(events) && events.every((event) => isSchema(event?.spec?.data));
  expect(holds, `${owner}: events`, 'a list of event types from defineEvent', events);
}

/** Declares a type of event. The name `type` is stored with each event, so it must never change. */
export function defineEvent<const Type extends string, Data extends Schema>(
  type: Type,
  spec: EventSpec<Data>,
): EventType<Type, In<Data>, AsJson<Out<Data>>> {
  expectText("an event's type", type);
  const owner = `the event ${type}`;
  expectOnly(owner, spec, ['data', 'upcast']);
  expect(isSchema(spec.data), `${owner}: data`, 'a Standard Schema, such as z.object({})', spec.data);
  const { upcast = [] } = spec;
  expect(
    Array.isArray(upcast) && upcast.every((step) => typeof step === 'function'),
    `${owner}: upcast`,
    'a list of functions',
    upcast,
  );
  const from: EventType<Type, In<Data>>['from'] = (input, { drop = [], add } = {}) => {
    const kept = Object.entries(input).filter(([field]) => !(drop as readonly PropertyKey[]).includes(field));
    return { type, data: { ...Object.fromEntries(kept), ...add } as In<Data> };
  };
  return Object.assign((data: In<Data>) => ({ type, data }), { type, from, spec });
}
