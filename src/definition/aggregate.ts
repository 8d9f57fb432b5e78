import type { Command, CommandTypes } from './command.js';
import type { AggregateSpec, AnyAggregate, Decider, DeciderSpec } from './decider.js';
import { RETURNING } from './dispatch.js';
import { type AnyEventType, expectEventTypes } from './event.js';
import { expect, expectOnly, expectOptionalFunctions, expectText, expectWhole } from './expect.js';
import { type Handler, handlerOf } from './handler.js';

/** A kind of entity, such as an account, whose state is rebuilt from its events. `defineAggregate` makes one. */
export interface Aggregate<State = unknown, Events extends AnyEventType = AnyEventType> {
  /** The name that was given to `defineAggregate`. */
  readonly name: string;
  /** Returns the name of the stream that holds the events of the instance with this id. */
  stream(id: string): string;
  /**
   * Declares a handler that decides a command against an instance's state. List the handler in a service's `handlers`.
   */
  handle<Types extends CommandTypes, Added = unknown>(
    command: Command<Types>,
    spec: DeciderSpec<NoInfer<Types>, Added, State, Events['type']>,
  ): Handler;
  /** @internal */
  readonly spec: AggregateSpec<unknown, AnyEventType>;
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

/**
 * Declares an event-sourced aggregate, which needs PostgreSQL. A command's events commit together with its id and its
 * outcome, so they are stored exactly once.
 */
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
