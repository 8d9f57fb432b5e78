import type { Command, CommandTypes } from './command.js';
import { expectTopic } from './compose.js';
import type { Delayed, Reply } from './dispatch.js';
import { type AnyEventType, expectEventTypes, type RecordedEvent } from './event.js';
import { expect, expectOnly, expectOptionalFunctions, expectText, expectWhole } from './expect.js';
import { retryOf } from './handler.js';
import type { RetryOptions } from './handler-steps.js';
import type { ProcessManagerSpec } from './process-manager.js';
import type { Returned, Returning } from './returned.js';
import type { Sql } from './sql.js';
import type { EventDispatchOptions, SubscriptionContext, SubscriptionSpec } from './subscription-spec.js';

/** The `ctx` that an event handler's `run` receives. */
export interface EventHandlerContext extends SubscriptionContext {
  /**
   * Sends a command with the event as its cause. Because of `delayMs` or `runAt`, the reply can be a 202 with an
   * undefined `result`, which says only that Kafka has the command.
   */
  dispatch<Types extends CommandTypes, Asked extends Returning = Returning>(
    command: Command<Types>,
    input: Types['sent'],
    options: EventDispatchOptions<Types> &
      Delayed & {
        /** What an aggregate puts in the reply, which also sets the type of `result`. Default: `result`. */
        readonly returning?: Asked;
      },
  ): Promise<Reply<Returned<Types['result'], NoInfer<Asked>> | undefined>>;
  /**
   * Runs a command with the event as its cause, and resolves with its reply, also when that is a refusal. The command's
   * id derives from the event, so it takes effect once even if the event is handled again. It runs in this process
   * unless `to` or `topic` names another service.
   */
  dispatch<Types extends CommandTypes, Asked extends Returning = Returning>(
    command: Command<Types>,
    input: Types['sent'],
    options?: EventDispatchOptions<Types> & {
      /** What an aggregate puts in the reply, which also sets the type of `result`. Default: `result`. */
      readonly returning?: Asked;
    },
  ): Promise<Reply<Returned<Types['result'], NoInfer<Asked>>>>;
}

/** The second argument of `defineEventHandler`. */
export interface EventHandlerSpec<Events extends AnyEventType> extends SubscriptionSpec<Events> {
  /**
   * How many streams are handled at once, up to 1,000. The events of each stream stay in order. Default: 1, which keeps
   * all events in order.
   */
  readonly lanes?: number;
  /**
   * Handles one event. It can be called more than once for an event, so use `event.id` to make it idempotent. If it
   * throws, `retry` and `onError` apply.
   */
  run(event: RecordedEvent<Events>, ctx: EventHandlerContext): unknown;
}

/** The second argument of `definePublisher`. */
export interface PublisherSpec<Events extends AnyEventType> extends SubscriptionSpec<Events> {
  /** The Kafka topics to write each event to. Missing ones are created. Default: `<namespace>.events`. */
  readonly topics?: readonly string[];
}

/** The second argument of `defineProjection`. */
export interface ProjectionSpec<Events extends AnyEventType> extends SubscriptionSpec<Events> {
  /**
   * Creates the projection's tables. It runs with the migrations at every start, so write `create table if not exists`.
   */
  setUp?(tx: Sql): unknown;
  /** Updates the tables for one event. Write through `ctx.tx`, so that each event counts exactly once. */
  apply(
    event: RecordedEvent<Events>,
    ctx: SubscriptionContext & {
      /** The transaction that also moves the projection's checkpoint past this event. */
      readonly tx: Sql;
    },
  ): unknown;
  /** Deletes one tenant's rows before the projection is rebuilt. `tenant` is undefined in a service without tenants. */
  reset(tx: Sql, tenant: string | undefined): unknown;
}

export type SubscriptionWork =
  | { readonly kind: 'event handler'; readonly spec: EventHandlerSpec<AnyEventType> }
  | { readonly kind: 'publisher'; readonly spec: PublisherSpec<AnyEventType> }
  | { readonly kind: 'projection'; readonly spec: ProjectionSpec<AnyEventType> }
  | { readonly kind: 'process manager'; readonly spec: ProcessManagerSpec<AnyEventType, unknown> };

/**
 * A named reader of the service's events: an event handler, a publisher, a projection or a process manager. List it in
 * a service's `subscriptions`. One worker of the service runs it at a time.
 */
export interface Subscription {
  /** The name under which its checkpoint is stored. A subscription that is renamed starts again as a new one. */
  readonly name: string;
  /** @internal */
  readonly work: SubscriptionWork;
  /** @internal */
  readonly retry: Required<RetryOptions>;
}

const SHARED_OPTIONS = ['events', 'stream', 'from', 'consistency', 'retry', 'onError', 'timeoutMs'];

export function expectSubscriptionName(name: string): void {
  const holds = typeof name === 'string' && /^[\w.:-]{1,100}$/.test(name);
  expect(holds, "a subscription's name", 'up to 100 letters, digits, dots, colons, dashes and underscores', name);
}

export function expectStart(name: string, from: unknown): void {
  const holds = from === 'origin' || from === 'now' || (Number.isSafeInteger(from) && (from as number) >= 0);
  expect(holds, name, '"origin", "now" or a position', from);
}

/** Checks what all kinds have in common. `functions` must be given, and `others` may be. */
function subscriptionOf(
  name: string,
  work: SubscriptionWork,
  functions: readonly string[],
  others: readonly string[],
): Subscription {
  expectSubscriptionName(name);
  const owner = `the ${work.kind} ${name}`;
  expectOnly(owner, work.spec, [...SHARED_OPTIONS, ...functions, ...others]);
  const { events, stream, from = 'origin', consistency = 'eventual', onError = 'stop', timeoutMs = 1 } = work.spec;
  const given: Record<string, unknown> = { ...work.spec };
  expectEventTypes(owner, events);
  expect(events.length > 0, `${owner}: events`, 'a list that is not empty', events);
  if (stream !== undefined) expectText(`${owner}: stream`, stream);
  expectStart(`${owner}: from`, from);
  expect(
    consistency === 'eventual' || consistency === 'strong',
    `${owner}: consistency`,
    '"eventual" or "strong"',
    consistency,
  );
  expect(['stop', 'skip', 'retry'].includes(onError), `${owner}: onError`, '"stop", "skip" or "retry"', onError);
  expectWhole(`${owner}: timeoutMs`, timeoutMs, 1);
  expectWhole(`${owner}: lanes`, given.lanes ?? 1, 1, 1000);
  for (const part of functions)
    expect(typeof given[part] === 'function', `${owner}: ${part}`, 'a function', given[part]);
  expectOptionalFunctions(owner, given, ['setUp', 'refused', 'timedOut']);
  return { name, work, retry: retryOf(owner, work.spec.retry) };
}

/**
 * Declares a subscription that runs an action for each event, such as sending an email. It sees each event at least
 * once.
 */
export function defineEventHandler<Events extends AnyEventType>(
  name: string,
  spec: EventHandlerSpec<Events>,
): Subscription {
  return subscriptionOf(name, { kind: 'event handler', spec }, ['run'], ['lanes']);
}

/** Declares a subscription that copies events to Kafka, at least once each. A record's key is the event's stream. */
export function definePublisher<Events extends AnyEventType>(name: string, spec: PublisherSpec<Events>): Subscription {
  const subscription = subscriptionOf(name, { kind: 'publisher', spec }, [], ['topics']);
  const { topics = ['default'] } = spec;
  expect(
    Array.isArray(topics) && topics.length > 0,
    `the publisher ${name}: topics`,
    'a list that is not empty',
    topics,
  );
  for (const topic of topics) expectTopic(`each topic of the publisher ${name}`, topic ?? '');
  return subscription;
}

/** Declares a subscription that keeps PostgreSQL tables up to date from events. It applies each event exactly once. */
export function defineProjection<Events extends AnyEventType>(
  name: string,
  spec: ProjectionSpec<Events>,
): Subscription {
  return subscriptionOf(name, { kind: 'projection', spec }, ['apply', 'reset'], ['setUp']);
}

/**
 * Declares a subscription that drives a long-running process, such as a transfer between accounts. It keeps a state for
 * each instance of the process, and reacts to events and timers by sending commands.
 */
export function defineProcessManager<Events extends AnyEventType, State>(
  name: string,
  spec: ProcessManagerSpec<Events, State>,
): Subscription {
  return subscriptionOf(
    name,
    { kind: 'process manager', spec },
    ['route', 'react'],
    ['lanes', 'initial', 'refused', 'timedOut'],
  );
}
