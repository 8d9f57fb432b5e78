import type { CommandTypes } from '../definition/command.js';
import {
  DISPATCH_DEFAULTS,
  DISPATCH_OPTIONS,
  type DispatchDefaults,
  type DispatchOptions,
  NOT_FOR_CANCEL,
  type NotForCancel,
  type Returning,
} from '../definition/dispatch.js';
import type { QueryOptions, QueryTypes } from '../definition/query.js';
import type { PartialAddress } from '../protocol/address.js';
import { CONNECTION_OPTIONS, type ConnectionOptions } from '../settings/connection.js';
import { REGISTRY_OPTIONS, type RegistryOptions } from '../settings/registry.js';

export interface Delivery {
  /** The topic that commands go to. Default `<domain>.<context>.commands` of `to`. */
  readonly topic?: string;
  /** How many times a request that timed out is sent again, under the same id, so that it runs once. Default 0. */
  readonly retries?: number;
}

export interface ClientOptions extends ConnectionOptions, RegistryOptions, DispatchDefaults, Delivery {
  /** Who is sending. */
  readonly from: PartialAddress;
  /** The service addressed. The parts left out match any. */
  readonly to: PartialAddress;
  /**
   * Where requests are answered. Any number of clients can share it, and it is created if it is missing. Null suits a
   * client that only sends. Default `<domain>.<context>.replies` of `from`.
   */
  readonly replyTopic?: string | null;
  /** The service's HTTP address, with any path prefix. The client then needs no Kafka, and uses no topic. */
  readonly url?: string | URL;
  /** How commands are written on Kafka, and so how they are answered. Avro needs a schema registry. Default `json`. */
  readonly format?: 'json' | 'avro';
}

export interface RequestOptions<Types extends CommandTypes = CommandTypes, Asked extends Returning = Returning>
  extends DispatchOptions<Types, Asked>,
    Delivery {}

export interface SendOptions<Types extends CommandTypes = CommandTypes>
  extends DispatchOptions<Types>,
    Pick<Delivery, 'topic'> {
  /** The topic for the reply, which this client does not wait for. Default: no reply, and a refusal is dead-lettered. */
  readonly replyTo?: string;
}

export type CancelOptions = Omit<RequestOptions, NotForCancel>;

/** The service finds the tenant, as it does for a command. */
export interface HttpQueryOptions<Types extends QueryTypes = QueryTypes>
  extends Omit<QueryOptions<Types>, 'tenant'>,
    Pick<RequestOptions, 'to' | 'bearer' | 'metadata' | 'timeoutMs' | 'retries'> {}

export const CLIENT_OPTIONS = [
  ...CONNECTION_OPTIONS,
  ...REGISTRY_OPTIONS,
  'format',
  'from',
  'to',
  'topic',
  'replyTopic',
  'url',
  'retries',
  ...DISPATCH_DEFAULTS,
];
export const REQUEST_OPTIONS = [...DISPATCH_OPTIONS, 'topic', 'retries'];
export const CANCEL_OPTIONS = REQUEST_OPTIONS.filter((name) => !NOT_FOR_CANCEL.includes(name));
export const QUERY_OPTIONS = ['limit', 'offset', 'options', 'to', 'bearer', 'metadata', 'timeoutMs', 'retries'];
export const SEND_OPTIONS = [...DISPATCH_OPTIONS, 'topic', 'replyTo'];

/** A dispatch's options over a client's. One that is `undefined` leaves the client's in place. */
export function withDefaults<Given extends RequestOptions>(client: ClientOptions, given: Given): Given {
  return {
    ...given,
    correlationId: given.correlationId ?? client.correlationId,
    causationId: given.causationId ?? client.causationId,
    metadata: client.metadata ? { ...client.metadata, ...given.metadata } : given.metadata,
    ttlMs: given.ttlMs ?? client.ttlMs,
    bearer: given.bearer ?? client.bearer,
    timeoutMs: given.timeoutMs ?? client.timeoutMs,
    consistency: given.consistency ?? client.consistency,
    returning: given.returning ?? client.returning,
    retries: given.retries ?? client.retries,
    // The client's topic belongs to the client's service, which may be addressed here with other parts.
    topic: given.topic ?? (isOtherService(client.to, given.to) ? undefined : client.topic),
  };
}

function isOtherService(usual: PartialAddress, given: PartialAddress | undefined): boolean {
  return given !== undefined && (given.domain !== usual.domain || given.context !== usual.context);
}
