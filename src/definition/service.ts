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
  readonly log: Logger;
  /** In `onStart` it aborts when `behest run` is told to stop. In `onStop` it aborts when the stop runs out of time. */
  readonly signal: AbortSignal;
}

export interface ServiceSpec {
  /** The parts left out are purpose `common`, version `stable`, zone `all` and bucket `common`. */
  readonly identity: PartialAddress;
  /** Handlers, and lists of them from other modules. */
  readonly handlers: readonly (Handler | readonly Handler[])[];
  /** Event handlers, publishers, projections and process managers, and lists of them. */
  readonly subscriptions?: readonly (Subscription | readonly Subscription[])[];
  readonly queries?: readonly (Query | readonly Query[])[];
  /** Commands that the service sends itself at set times, and lists of them. */
  readonly schedules?: readonly (Schedule | readonly Schedule[])[];
  /** Types in the store that no aggregate or subscription lists. A subscription stops at a type that is not known. */
  readonly events?: readonly AnyEventType[];
  /** Wraps every handler. The first is the outermost. */
  readonly middleware?: readonly Middleware[];
  /** For each handler that sets none of its own. Each counts its own failures. Default: none. */
  readonly breaker?: BreakerOptions | false;
  /**
   * Says who a bearer is. Giving nothing, throwing, or taking over 30 s is a 401, which does not use up the id.
   * Throwing an `AuthenticationOutage` makes the command wait instead.
   */
  authenticate?(bearer: string, command: Envelope): Awaitable<Principal | undefined | null>;
  /** Names a command's tenant. Each tenant has its own ids, unique values, streams and checkpoints. */
  tenant?(command: Envelope & { readonly spot: Spot; readonly principal: Principal | undefined }): string;
  /** What to do with a command for another service: answer 400 and dead-letter it (the default), or only count it. */
  readonly foreign?: 'refuse' | 'skip';
  /** `event` wraps each reply in F-Command's `command_response_created` event. Default `bare`. */
  readonly replyFormat?: ReplyFormat;
  /** The topics that senders may ask for replies on, as names or patterns. Default: any but Kafka's and the service's own. */
  readonly replyTopics?: readonly (string | RegExp)[];
  /** Whether the worker's listener takes commands and queries, beside probes and metrics. Default false. */
  readonly http?: boolean;
  /**
   * Opens pools and clients. A worker awaits it before it runs any command, subscription or query, and does not start
   * if it throws. Operator commands never call it.
   */
  onStart?(ctx: HookContext): unknown;
  /**
   * Closes what `onStart` opened, after the last command, subscription and query. It is awaited for what is left of
   * `stopTimeoutMs`, and for at least a second. It is also called if the start fails after `onStart` has succeeded.
   */
  onStop?(ctx: HookContext): unknown;
}

/** What a worker runs. `defineService` makes one. */
export interface Service {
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

/** Declares a service. Make it a module's default export for `behest run`, or pass it to `startWorker`. */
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
