import { brokerFor } from '../broker/open.js';
import { CancelCommand, type CancelResult, cancelInput } from '../definition/cancel.js';
import type { Command, CommandTypes } from '../definition/command.js';
import { expectTopic, type Route } from '../definition/compose.js';
import { expectDefaults } from '../definition/defaults.js';
import type { Reply } from '../definition/dispatch.js';
import { expectAddressParts, expectOnly } from '../definition/expect.js';
import { type Facade, type FacadeDefaults, facadeOf } from '../definition/facade.js';
import type { Query, QueryReply, QueryTypes } from '../definition/query.js';
import type { NeverCalled, Returned, Returning } from '../definition/returned.js';
import type { AsJson } from '../definition/schema-types.js';
import { identityOf, targetOf } from '../protocol/address.js';
import { namespaceOf, topicOf } from '../protocol/topics.js';
import { readConnectionSettings } from '../settings/connection.js';
import { avroFor } from './format.js';
import {
  CANCEL_OPTIONS,
  type CancelOptions,
  CLIENT_OPTIONS,
  type ClientOptions,
  type Delivery,
  type HttpQueryOptions,
  QUERY_OPTIONS,
  REQUEST_OPTIONS,
  type RequestOptions,
  SEND_OPTIONS,
  type SendOptions,
  withDefaults,
} from './options.js';
import { Sender } from './sender.js';

/**
 * Sends commands to a service and reads the replies. `createClient` makes one. One client is enough for a whole
 * process, even with thousands of commands in flight. Commands leave in the order of the calls.
 */
export interface Client {
  /** Sends a command and resolves with its reply, also when that is a refusal. */
  request<Types extends CommandTypes, Asked extends Returning = Returning>(
    ...never: NeverCalled
  ): Promise<Reply<Returned<Types['result'], Asked>>>;
  /**
   * Sends a command and resolves with its reply. A refusal is a reply with `ok: false`, not an exception. A request
   * name can stand in for the command, but then there are no types and no `key` function.
   *
   * Rejects with `DispatchTimeout` if no reply comes within `timeoutMs`, and the command may then still run. Rejects
   * with another error if the command could not be sent.
   *
   * @example
   * ```ts
   * const reply = await client.request(PlaceOrder, { order_id: 'o1', quantity: 2 });
   * console.log(reply.ok ? reply.result.total : reply.errors);
   * ```
   */
  request<Types extends CommandTypes, Asked extends Returning = Returning>(
    command: Command<Types> | string,
    input: NoInfer<Types>['sent'],
    options?: RequestOptions<NoInfer<Types>, Asked>,
  ): Promise<Reply<Returned<Types['result'], NoInfer<Asked>>>>;
  /**
   * Sends a command without waiting for its reply, and resolves once Kafka has it. Unless you give `replyTo`, a refusal
   * becomes a dead letter of the service.
   *
   * Rejects with `DispatchTimeout` if Kafka does not confirm it within `timeoutMs`, and the command may then still run.
   * Rejects with another error if the command could not be sent.
   */
  send<Types extends CommandTypes>(
    command: Command<Types> | string,
    input: NoInfer<Types>['sent'],
    options?: SendOptions<NoInfer<Types>>,
  ): Promise<{
    /** The command's id, which `client.cancel` takes. */
    readonly id: string;
  }>;
  /**
   * Cancels the command with this id, if it has not started and belongs to the same tenant and principal. That
   * command's outcome is then 410 `Cancelled`.
   *
   * An id that the service does not know also gives `cancelled: true`, because the command may still be on its way. So
   * does an id that the service has forgotten after its retention.
   */
  cancel(id: string, options?: CancelOptions): Promise<Reply<CancelResult>>;
  /**
   * Turns an object of commands into an object of methods that call `request`. `defaults` override the client's own
   * options for those methods.
   */
  facade<Commands extends Record<string, Command>, Usual extends Returning = Returning>(
    commands: Commands,
    defaults?: FacadeDefaults<Usual> & Pick<Delivery, 'retries'>,
  ): Facade<Commands, Delivery, NoInfer<Usual>>;
  /** Refuses new calls, waits until the calls in flight have ended or timed out, and disconnects. */
  close(): Promise<void>;
}

/** A client that was created with a `url`. It sends over HTTP, and can also run the service's queries. */
export interface HttpClient extends Client {
  /**
   * Runs one of the service's queries, and resolves with its result or its errors. The result travels as JSON, so a
   * `Date` arrives as text. Rejects if no answer comes within `timeoutMs`.
   */
  query<Types extends QueryTypes>(
    query: Query<Types> | string,
    filters: NoInfer<Types>['sent'],
    options?: HttpQueryOptions<NoInfer<Types>>,
  ): Promise<QueryReply<AsJson<Types['result']>>>;
}

/** Creates a client that sends commands and queries to a service over HTTP. It connects at the first call. */
export function createClient(
  options: ClientOptions & {
    /** The service's HTTP address, with any path prefix. */
    readonly url: string | URL;
  },
): Promise<HttpClient>;
/**
 * Creates a client that sends commands over Kafka, or over HTTP if you give a `url`. It resolves when it is connected
 * and reading its reply topic. Rejects if an option is wrong or Kafka is out of reach.
 *
 * @example
 * ```ts
 * const client = await createClient({
 *   from: { domain: 'shop', context: 'web' },
 *   to: { domain: 'shop', context: 'orders' },
 * });
 * ```
 */
export function createClient(options: ClientOptions): Promise<Client>;
export async function createClient(options: ClientOptions): Promise<Client> {
  expectDefaults('createClient', options, CLIENT_OPTIONS);
  expectAddressParts('from', options.from);
  const from = identityOf('from', options.from);
  const to = targetOf('to', options.to);
  if (options.url !== undefined && (options.format ?? 'json') !== 'json')
    throw new TypeError('a client with a url sends JSON: leave the option format out');
  if (options.url !== undefined) return httpClient(options, options.url, { from, to });
  const replyTopic =
    options.replyTopic === null ? undefined : (options.replyTopic ?? topicOf(namespaceOf(from), 'replies'));
  expectTopic('replyTopic', replyTopic);
  expectTopic('topic', options.topic);
  const settings = readConnectionSettings(options);
  const avro = await avroFor(options, settings.log);
  const broker = await brokerFor(options.backend, settings, namespaceOf(from));
  const sender = new Sender(broker, { from, to, replyTopic }, settings.log, avro);
  try {
    await sender.open();
  } catch (error) {
    await sender.close();
    throw error;
  }
  return clientOf(options, sender);
}

async function httpClient(
  options: ClientOptions,
  url: string | URL,
  route: Omit<Route, 'replyTopic'>,
): Promise<HttpClient> {
  const sender = new (await import('./http-sender.js')).HttpSender(url, route);
  const query = async (asked: Query | string, filters: unknown, given: HttpQueryOptions = {}): Promise<QueryReply> => {
    expectOnly('query', given, QUERY_OPTIONS);
    return sender.query(asked, filters, withDefaults(options, given));
  };
  // The client's topic is the service's own, which the service knows.
  return { ...clientOf({ ...options, topic: undefined }, sender), query: query as HttpClient['query'] };
}

function clientOf(options: ClientOptions, sender: Pick<Sender, 'request' | 'send' | 'close'>): Client {
  const request = async (command: Command | string, input: unknown, given: RequestOptions = {}): Promise<Reply> => {
    expectOnly('request', given, REQUEST_OPTIONS);
    return sender.request(command, input, withDefaults(options, given));
  };
  return {
    request: request as Client['request'],
    async send(command, input, given = {}) {
      expectOnly('send', given, SEND_OPTIONS);
      return sender.send(command, input, withDefaults(options, given));
    },
    async cancel(id, given = {}) {
      expectOnly('cancel', given, CANCEL_OPTIONS);
      const all = { ...withDefaults(options, given), consistency: undefined, returning: undefined };
      return sender.request(CancelCommand, cancelInput(id), all) as Promise<Reply<CancelResult>>;
    },
    facade: (commands, defaults) => facadeOf(commands, defaults, { dispatch: request, more: ['retries'] }),
    close: () => sender.close(),
  };
}
