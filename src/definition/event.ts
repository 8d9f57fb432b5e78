import { expect, expectOnly, expectText } from './expect.js';
import type { AsJson, In, Out, Schema } from './schema-types.js';
import { isSchema } from './validation.js';

/** Something that happened. */
export interface DomainEvent<Type extends string = string, Data = unknown> {
  readonly type: Type;
  readonly data: Data;
}

/** What the store adds to an event. */
export interface EventStamp {
  /** A UUID, the same on every delivery. */
  readonly id: string;
  readonly stream: string;
  /** Its place in its stream, from 1. */
  readonly version: number;
  /** Its place among all of its tenant's events. Positions rise, and may have holes. */
  readonly position: number;
  /** Epoch milliseconds. */
  readonly time: number;
  /** The sender's. */
  readonly metadata: Readonly<Record<string, unknown>>;
  readonly correlationId: string;
  /** The id of the command that led to it. */
  readonly causationId: string;
}

/** One type of event. `defineEvent` makes one, and calling it makes an event. */
export interface EventType<Type extends string = string, Given = never, Data = unknown> {
  (data: Given): DomainEvent<Type, Given>;
  readonly type: Type;
  /** Makes the event from a command's input, with some fields dropped and others added. Only its schema checks them. */
  from<Input extends object, Dropped extends keyof Input = never>(
    input: Input,
    changes?: { readonly drop?: readonly Dropped[]; readonly add?: Partial<Given> },
  ): DomainEvent<Type, Given>;
  /** For the compiler alone: it has no value. */
  readonly types?: { readonly given: DomainEvent<Type, Given>; readonly read: DomainEvent<Type, Data> };
  /** @internal */
  readonly spec: EventSpec<Schema>;
}

/** Any event type, where it is only listed. */
export interface AnyEventType {
  readonly type: string;
  readonly types?: { readonly given: DomainEvent; readonly read: DomainEvent };
  /** @internal */
  readonly spec: EventSpec<Schema>;
}

/** The events of one or more types, as they are read. */
export type EventOf<Type extends AnyEventType> = NonNullable<Type['types']>['read'];

/** An event as the store gives it. */
export type RecordedEvent<Type extends AnyEventType = AnyEventType> = EventOf<Type> & EventStamp;

export interface EventSpec<Data extends Schema> {
  /** Checks each event before it is stored. What it gives is stored, as JSON. */
  readonly data: Data;
  /**
   * One function for each change of shape so far, oldest first; only ever add to the end. An event is stored with the
   * number that there were then, and goes through the later ones when it is read.
   */
  readonly upcast?: readonly ((data: never) => unknown)[];
}

export function expectEventTypes(owner: string, events: readonly AnyEventType[]): void {
  const holds = Array.isArray(events) && events.every((event) => isSchema(event?.spec?.data));
  expect(holds, `${owner}: events`, 'a list of event types from defineEvent', events);
}

/** Declares a type of event. Its name is stored, so it must never change. */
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
