/** @internal First, since it must run before any CommonJS package does. */
import './packaging/provide-require.cjs';

export { type Client, createClient, type HttpClient } from './client/client.js';
export type { ClientOptions, RequestOptions, SendOptions } from './client/options.js';
export { type Aggregate, defineAggregate } from './definition/aggregate.js';
export { AuthenticationOutage } from './definition/authentication-outage.js';
export type { Claim } from './definition/claim.js';
export { type Command, type CommandTypes, defineCommand } from './definition/command.js';
export type { Context, Middleware, Principal } from './definition/context.js';
export { type DispatchOptions, DispatchTimeout, type Reply } from './definition/dispatch.js';
export { type DomainEvent, defineEvent, type EventOf, type EventType, type RecordedEvent } from './definition/event.js';
export type { Facade } from './definition/facade.js';
export { type Handler, handle } from './definition/handler.js';
export { fail, retryLater, unavailable } from './definition/handler-errors.js';
export { defineId, type Id, type IdType } from './definition/id.js';
export { DispatchRefused, orThrow } from './definition/or-throw.js';
export { defineQuery, type Query, type QueryReply } from './definition/query.js';
export { reject, rejectFields } from './definition/reject.js';
export { defineSchedule, type Schedule } from './definition/schedule.js';
export { defineService, type Service } from './definition/service.js';
export type { Sql } from './definition/sql.js';
export {
  defineEventHandler,
  defineProcessManager,
  defineProjection,
  definePublisher,
  type Subscription,
} from './definition/subscription.js';
export { jwtAuthenticator } from './jwt/authenticator.js';
export type { Address } from './protocol/address.js';
export type { Envelope } from './protocol/envelope.js';
export { Rejection, type ReplyError } from './protocol/rejection.js';
export type { WorkerOptions } from './settings/worker.js';
export type { EventLog } from './sourcing/event-log.js';
export type { Logger } from './telemetry/log.js';
export { startWorker, type Worker } from './worker/worker.js';
