import type { Command, CommandTypes } from './command.js';
import type { Context } from './context.js';
import { RETURNING, type Returning } from './dispatch.js';
import { type AnyEventType, type DomainEvent, type EventOf, expectEventTypes } from './event.js';
import { expect, expectOnly, expectOptionalFunctions, expectText, expectWhole } from './expect.js';
import { type Handler, type HandlerSteps, handlerOf, type Prepared } from './handler.js';
import type { Awaitable } from './validation.js';

export interface AggregateSpec<State, Events extends AnyEventType> {
  /** Every type that its streams may hold. */
  readonly events: readonly Events[];
  /** The state before any event. State is plain JSON data, and is frozen. */
  readonly initial: State;
  /** Gives the next state, without changing the last. It must not refuse: the event has happened. */
  evolve(state: State, event: EventOf<Events>): NoInfer<State>;
  /** What goes before an instance's id to name its stream. Default `<name>-`. */
  readonly streamPrefix?: string;
  /** Stores the state after each `every` events. Raise `version` (default 1) when `evolve` or the state's shape changes. */
  readonly snapshot?: { readonly every: number; readonly version?: number };
  /** Whether an event ends the instance's stay in the cache, as when an account is closed. */
  evictAfter?(event: EventOf<Events>): boolean;
}

type Decided<Type extends string> = DomainEvent<Type> | readonly DomainEvent<Type>[] | undefined;

export interface DeciderSpec<Types extends CommandTypes, Added, State, Type extends string>
  extends HandlerSteps<Types, Added> {
  /** Which instance the command is for. With the prefix, up to 200 bytes. */
  id(input: Prepared<Types['input'], Added>): string;
  /** Otherwise the command is rejected with `<name>_already_exists` or `<name>_not_found`. */
  readonly instance: 'new' | 'existing' | 'any';
  /** Gives no, one or several events, or throws `reject(...)`. After a version conflict it is called again. */
  decide(
    input: Prepared<Types['input'], Added>,
    state: State,
    ctx: Context<Types['options']>,
  ): Awaitable<Decided<Type>>;
  /** The reply's data, from the new state. Default: null. */
  result?(state: State, input: Prepared<Types['input'], Added>): Types['returned'];
  /** What senders may ask for instead, beside `result` and `nothing`. Default: none. */
  readonly returning?: readonly Returning[];
}

/** A kind of thing whose state is the sum of its events. `defineAggregate` makes one. */
export interface Aggregate<State = unknown, Events extends AnyEventType = AnyEventType> {
  readonly name: string;
  /** The name of an instance's stream. */
  stream(id: string): string;
  /** Declares how a command is decided. List the handler in a service. */
  handle<Types extends CommandTypes, Added = unknown>(
    command: Command<Types>,
    spec: DeciderSpec<NoInfer<Types>, Added, State, Events['type']>,
  ): Handler;
  /** @internal */
  readonly spec: AggregateSpec<unknown, AnyEventType>;
}

export interface AnyAggregate extends Pick<Aggregate, 'name' | 'stream'> {
  readonly spec: AggregateSpec<unknown, AnyEventType>;
}

export interface Decider {
  readonly aggregate: AnyAggregate;
  readonly spec: DeciderSpec<CommandTypes, unknown, unknown, string>;
}

function deciding(aggregate: AnyAggregate, command: Command, spec: Decider['spec']): Handler {
  const handler = handlerOf(command, spec, ['id', 'instance', 'decide', 'result', 'returning']);
  const owner = `the handler of ${command.name}`;
  const { instance, returning = [] } = spec;
  for (const name of ['id', 'decide'] as const)
    expect(typeof spec[name] === 'function', `${owner}: ${name}`, 'a function', spec[name]);
  expectOptionalFunctions(owner, spec, ['result']);
  expect(
    !command.spec.result || !!spec.result,
    `${owner}: result`,
    'a function, since the command declares a result',
    spec.result,
  );
  expect(['new', 'existing', 'any'].includes(instance), `${owner}: instance`, '"new", "existing" or "any"', instance);
  const known = Array.isArray(returning) && returning.every((entry) => RETURNING.includes(entry));
  expect(known, `${owner}: returning`, `a list of ${RETURNING.join(', ')}`, returning);
  return { ...handler, durable: true, decider: { aggregate, spec } };
}

/** Declares an event-sourced aggregate. Its events commit in PostgreSQL with their command's id, exactly once. */
export function defineAggregate<State, Events extends AnyEventType>(
  name: string,
  spec: AggregateSpec<State, Events>,
): Aggregate<State, Events> {
  expectText("an aggregate's name", name);
  const owner = `the aggregate ${name}`;
  expectOnly(owner, spec, ['events', 'initial', 'evolve', 'streamPrefix', 'snapshot', 'evictAfter']);
  expectEventTypes(owner, spec.events);
  expect(typeof spec.evolve === 'function', `${owner}: evolve`, 'a function', spec.evolve);
  expect(typeof spec.initial !== 'function', `${owner}: initial`, 'the state itself', spec.initial);
  expectOptionalFunctions(owner, spec, ['evictAfter']);
  const { streamPrefix = `${name}-`, snapshot } = spec;
  expect(typeof streamPrefix === 'string', `${owner}: streamPrefix`, 'text', streamPrefix);
  if (snapshot) {
    expectOnly(`${owner}: snapshot`, snapshot, ['every', 'version']);
    expectWhole(`${owner}: snapshot.every`, snapshot.every, 1);
    expectWhole(`${owner}: snapshot.version`, snapshot.version ?? 1, 1);
  }
  const aggregate = { name, stream: (id: string): string => streamPrefix + id, spec: spec as AnyAggregate['spec'] };
  return { ...aggregate, handle: (command, steps) => deciding(aggregate, command, steps as Decider['spec']) };
}
