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

export interface EventHandlerContext extends SubscriptionContext {
  dispatch<Types extends CommandTypes, Asked extends Returning = Returning>(
    command: Command<Types>,
    input: Types['sent'],
    options: EventDispatchOptions<Types> & Delayed & { readonly returning?: Asked },
  ): Promise<Reply<Returned<Types['result'], NoInfer<Asked>> | undefined>>;
  /** Runs a command with the event as its cause. Its id derives from the event, so a second delivery repeats it. */
  dispatch<Types extends CommandTypes, Asked extends Returning = Returning>(
    command: Command<Types>,
    input: Types['sent'],
    options?: EventDispatchOptions<Types> & { readonly returning?: Asked },
  ): Promise<Reply<Returned<Types['result'], NoInfer<Asked>>>>;
}

export interface EventHandlerSpec<Events extends AnyEventType> extends SubscriptionSpec<Events> {
  /** How many streams are handled at once. Each stream stays in order. Default 1, which keeps all events in order. */
  readonly lanes?: number;
  /** Called at least once for each event: be idempotent on `event.id`. */
  run(event: RecordedEvent<Events>, ctx: EventHandlerContext): unknown;
}

export interface PublisherSpec<Events extends AnyEventType> extends SubscriptionSpec<Events> {
  /** Created when missing. Default `<namespace>.events`. */
  readonly topics?: readonly string[];
}

export interface ProjectionSpec<Events extends AnyEventType> extends SubscriptionSpec<Events> {
  /** Creates its tables. It runs with the migrations, at every start, so write `create table if not exists`. */
  setUp?(tx: Sql): unknown;
  /** Writes through `ctx.tx`, which commits with the checkpoint, so that each event counts once. */
  apply(event: RecordedEvent<Events>, ctx: SubscriptionContext & { readonly tx: Sql }): unknown;
  /** Deletes one tenant's rows, for a rebuild. */
  reset(tx: Sql, tenant: string | undefined): unknown;
}

export type SubscriptionWork =
  | { readonly kind: 'event handler'; readonly spec: EventHandlerSpec<AnyEventType> }
  | { readonly kind: 'publisher'; readonly spec: PublisherSpec<AnyEventType> }
  | { readonly kind: 'projection'; readonly spec: ProjectionSpec<AnyEventType> }
  | { readonly kind: 'process manager'; readonly spec: ProcessManagerSpec<AnyEventType, unknown> };

/** A named reader of events, which one worker of the group runs at a time. List it in a service's `subscriptions`. */
export interface Subscription {
  /** Its checkpoint is stored under this, so another name starts again. */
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

/** Declares an action that follows events, such as sending an email. */
export function defineEventHandler<Events extends AnyEventType>(
  name: string,
  spec: EventHandlerSpec<Events>,
): Subscription {
  return subscriptionOf(name, { kind: 'event handler', spec }, ['run'], ['lanes']);
}

/** Declares that events are copied to Kafka, keyed by their stream, at least once. */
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

/** Declares tables that are kept up to date from events. */
export function defineProjection<Events extends AnyEventType>(
  name: string,
  spec: ProjectionSpec<Events>,
): Subscription {
  return subscriptionOf(name, { kind: 'projection', spec }, ['apply', 'reset'], ['setUp']);
}

/** Declares a long-running process, which keeps state for each instance and answers events with commands. */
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
