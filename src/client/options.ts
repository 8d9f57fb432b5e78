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
  /**
   * The topic to send commands to. Set it if the service has its own namespace or topic. Default:
   * `<domain>.<context>.commands` of `to`.
   */
  readonly topic?: string;
  /**
   * How many times a request is sent again after a timeout. Every try has the same id, so the command runs once.
   * Default: 0.
   */
  readonly retries?: number;
}

/**
 * The options of `createClient`. Only `from` and `to` are required. Options that a single call also takes, such as
 * `timeoutMs`, are the defaults for every call.
 */
export interface ClientOptions extends ConnectionOptions, RegistryOptions, DispatchDefaults, Delivery {
  /** The sender's own address. It travels with each command, and names the default reply topic. */
  readonly from: PartialAddress;
  /** The address of the service that should run the commands. Parts that are left out match any value. */
  readonly to: PartialAddress;
  /**
   * The topic on which this client reads replies. It is created if it is missing. Any number of clients can share it,
   * and each can read all replies there. `null` makes a client that can only `send`. Default:
   * `<domain>.<context>.replies` of `from`.
   */
  readonly replyTopic?: string | null;
  /** The service's HTTP address, with any path prefix. With it the client sends over HTTP, and needs no Kafka. */
  readonly url?: string | URL;
  /** The format of commands on Kafka, and so of their replies. `avro` needs a schema registry. Default: `json`. */
  readonly format?: 'json' | 'avro';
}

/** The options of one `client.request`. They override the client's own. */
export interface RequestOptions<Types extends CommandTypes = CommandTypes, Asked extends Returning = Returning>
  extends DispatchOptions<Types, Asked>,
    Delivery {}

/** The options of one `client.send`. They override the client's own. */
export interface SendOptions<Types extends CommandTypes = CommandTypes>
  extends DispatchOptions<Types>,
    Pick<Delivery, 'topic'> {
  /**
   * The topic for the reply, which this client does not wait for. Default: no reply is sent, and a refusal becomes a
   * dead letter.
   */
  readonly replyTo?: string;
}

/** The options of one `client.cancel`. */
export type CancelOptions = Omit<RequestOptions, NotForCancel>;

/** The options of one `client.query`. There is no `tenant`, because the service finds it as it does for a command. */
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
