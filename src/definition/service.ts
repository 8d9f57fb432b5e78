import { type Address, identityOf, type PartialAddress, type Spot } from '../protocol/address.js';
import type { Envelope } from '../protocol/envelope.js';
import type { ReplyFormat } from '../protocol/reply.js';
import type { Logger } from '../telemetry/log.js';
import { isCommand } from './command.js';
import type { Middleware, Principal } from './context.js';
import type { AnyEventType } from './event.js';
import { expect, expectAddressParts, expectOnly, expectOptionalFunctions } from './expect.js';
import { expectBreaker, expectMiddleware, type Handler } from './handler.js';
import type { BreakerOptions } from './handler-steps.js';
import { expectAgreeingLimits } from './limit.js';
import type { Query } from './query.js';
import { expectSchedules, type Schedule } from './schedule.js';
import { type SourcedParts, sourcedPartsOf } from './sourced-parts.js';
import type { Subscription } from './subscription.js';
import type { Awaitable } from './validation.js';

/** What `onStart` and `onStop` are given. */
export interface HookContext {
  /** The worker's logger. */
  readonly log: Logger;
  /**
   * In `onStart`, it aborts when `behest run` is told to stop. In `onStop`, it aborts when the stop runs out of time.
   */
  readonly signal: AbortSignal;
}

/** The argument of `defineService`. Only `identity` and `handlers` are required. */
export interface ServiceSpec {
  /**
   * The service's address. Its `domain` and `context` also name its consumer group and its topics, as in
   * `shop.orders.commands`. The other parts default to purpose `common`, version `stable`, zone `all` and bucket
   * `common`.
   */
  readonly identity: PartialAddress;
  /** The service's handlers, one for each request name. An entry may also be a list of handlers from another module. */
  readonly handlers: readonly (Handler | readonly Handler[])[];
  /** Event handlers, publishers, projections and process managers, or lists of them. They need PostgreSQL. */
  readonly subscriptions?: readonly (Subscription | readonly Subscription[])[];
  /** Queries from `defineQuery`, or lists of them. They need PostgreSQL. */
  readonly queries?: readonly (Query | readonly Query[])[];
  /** Schedules from `defineSchedule`, or lists of them. */
  readonly schedules?: readonly (Schedule | readonly Schedule[])[];
  /**
   * Event types that are in the event store but that no aggregate or subscription lists. A subscription stops when it
   * meets a type that the service does not know.
   */
  readonly events?: readonly AnyEventType[];
  /** Middleware for every handler, outside the handler's own. The first in the list is the outermost. */
  readonly middleware?: readonly Middleware[];
  /**
   * The breaker for every handler that does not set its own. Each handler counts its failures separately. Default:
   * none, which `false` also means.
   */
  readonly breaker?: BreakerOptions | false;
  /**
   * Turns a command's bearer into a principal, which handlers get as `ctx.principal`. Default: none, and anyone who can
   * write to the topic can run commands.
   *
   * If the function returns nothing, throws, or takes over 30 s, the command is refused with 401 and its id stays
   * unused. If it throws an `AuthenticationOutage`, the command waits and is authenticated again.
   */
  authenticate?(bearer: string, command: Envelope): Awaitable<Principal | undefined | null>;
  /**
   * Returns the name of a command's tenant. Each tenant has its own command ids, unique values, event streams and
   * checkpoints. Default: the service has no tenants.
   */
  tenant?(
    command: Envelope & {
      /** The zone and the bucket in which the command takes effect. */
      readonly spot: Spot;
      /** What `authenticate` returned. Undefined in a service without it. */
      readonly principal: Principal | undefined;
    },
  ): string;
  /**
   * What to do with a command that is addressed to another service. `refuse` answers 400 and writes a dead letter.
   * `skip` only counts the command, which suits services that share a topic. Default: `refuse`.
   */
  readonly foreign?: 'refuse' | 'skip';
  /**
   * `bare` sends each reply as it is. `event` wraps it in F-Command's `command_response_created` event. Default:
   * `bare`.
   */
  readonly replyFormat?: ReplyFormat;
  /**
   * The topics on which senders may ask for replies, as names or patterns. A pattern matches anywhere in a name, so
   * anchor it. Default: any topic except Kafka's and the service's own.
   */
  readonly replyTopics?: readonly (string | RegExp)[];
  /**
   * True lets the worker's HTTP listener take commands and queries. The listener needs the worker's option `port`.
   * Default: false, and the listener serves only probes and metrics.
   */
  readonly http?: boolean;
  /**
   * Opens the pools and clients that handlers need. A worker awaits it before it runs any command, subscription or
   * query, and does not start if it throws. Operator commands such as `behest status` never call it.
   */
  onStart?(ctx: HookContext): unknown;
  /**
   * Closes what `onStart` opened, after the last command, subscription and query. The worker awaits it for what is left
   * of `stopTimeoutMs`, and for at least a second. It is also called if the start fails after `onStart` has succeeded.
   */
  onStop?(ctx: HookContext): unknown;
}

/** A set of handlers under one address, which a worker runs. `defineService` makes one. */
export interface Service {
  /** The service's address, with the defaults filled in. */
  readonly identity: Address;
  /** @internal By request name, each with the service's middleware before its own. */
  readonly handlers: ReadonlyMap<string, Handler>;
  /** @internal */
  readonly spec: ServiceSpec;
  /** @internal Undefined if it needs no PostgreSQL. */
  readonly sourced: SourcedParts | undefined;
  /** @internal The options that a NestJS application gives its worker, so that operators reach the same servers. */
  readonly options?: object;
}

const OPTIONS = [
  'identity',
  'handlers',
  'subscriptions',
  'queries',
  'schedules',
  'events',
  'middleware',
  'breaker',
  'authenticate',
  'tenant',
  'foreign',
  'replyFormat',
  'replyTopics',
  'http',
  'onStart',
  'onStop',
];

export function isService(value: unknown): value is Service {
  return (value as Service | undefined)?.handlers instanceof Map;
}

/**
 * Declares a service. Make it a module's default export for `behest run` and `behest dev`, or pass it to `startWorker`.
 * It connects to nothing. Throws a `TypeError` for a wrong or unknown option, or for two handlers of one command.
 *
 * @example
 * ```ts
 * export default defineService({
 *   identity: { domain: 'shop', context: 'orders' },
 *   handlers: [handle(PlaceOrder, { run: (input) => ({ total: input.quantity * 4 }) })],
 * });
 * ```
 */
export function defineService(spec: ServiceSpec): Service {
  const owner = 'a service';
  expectOnly(owner, spec, OPTIONS);
  expectOptionalFunctions(owner, spec, ['authenticate', 'tenant', 'onStart', 'onStop']);
  expectAddressParts('identity', spec.identity);
  const identity = identityOf('identity', spec.identity);
  const { middleware = [], foreign = 'refuse', replyFormat = 'bare', replyTopics = [] } = spec;
  expectMiddleware(owner, middleware);
  expectBreaker(owner, spec.breaker);
  expect(foreign === 'refuse' || foreign === 'skip', 'foreign', '"refuse" or "skip"', foreign);
  expect(replyFormat === 'bare' || replyFormat === 'event', 'replyFormat', '"bare" or "event"', replyFormat);
  expect(spec.http === undefined || typeof spec.http === 'boolean', 'http', 'true or false', spec.http);
  const isPattern = (entry: unknown): boolean => typeof entry === 'string' || entry instanceof RegExp;
  expect(
    Array.isArray(replyTopics) && replyTopics.every(isPattern),
    'replyTopics',
    'a list of names or patterns',
    replyTopics,
  );
  expect(Array.isArray(spec.handlers), 'handlers', 'a list', spec.handlers);

  const handlers = new Map<string, Handler>();
  for (const handler of spec.handlers.flat()) {
    expect(isCommand(handler?.command), 'each entry of handlers', 'a handler from handle()', handler);
    const { name } = handler.command;
    if (handlers.has(name)) throw new TypeError(`the command ${name} has two handlers: a service can have only one`);
    const breaker = handler.breaker ?? spec.breaker;
    handlers.set(name, { ...handler, breaker, middleware: [...middleware, ...handler.middleware] });
  }
  expectAgreeingLimits(handlers);
  expectSchedules(spec.schedules ?? [], { requests: handlers, hasTenants: spec.tenant !== undefined });
  return { identity, handlers, spec, sourced: sourcedPartsOf(spec, [...handlers.values()]) };
}
