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

/** Sends commands, in the order of its calls. One client serves a whole process, with thousands in flight. */
export interface Client {
  request<Types extends CommandTypes, Asked extends Returning = Returning>(
    ...never: NeverCalled
  ): Promise<Reply<Returned<Types['result'], Asked>>>;
  /**
   * Sends a command, given by its definition or its name, and resolves with its reply, also when that is a refusal.
   * Rejects with `DispatchTimeout` if none comes in time, and with another error if the command was not sent.
   */
  request<Types extends CommandTypes, Asked extends Returning = Returning>(
    command: Command<Types> | string,
    input: NoInfer<Types>['sent'],
    options?: RequestOptions<NoInfer<Types>, Asked>,
  ): Promise<Reply<Returned<Types['result'], NoInfer<Asked>>>>;
  /** Resolves when Kafka has the command. Rejects as `request` does. */
  send<Types extends CommandTypes>(
    command: Command<Types> | string,
    input: NoInfer<Types>['sent'],
    options?: SendOptions<NoInfer<Types>>,
  ): Promise<{ readonly id: string }>;
  /**
   * Cancels the command with this id, if it is the same tenant's and principal's. `cancelled: true` means that its
   * handler never started and never will. That is also the answer for an id that the service does not know yet.
   */
  cancel(id: string, options?: CancelOptions): Promise<Reply<CancelResult>>;
  /** Turns commands into methods that call `request`, with `defaults` over the client's own. */
  facade<Commands extends Record<string, Command>, Usual extends Returning = Returning>(
    commands: Commands,
    defaults?: FacadeDefaults<Usual> & Pick<Delivery, 'retries'>,
  ): Facade<Commands, Delivery, NoInfer<Usual>>;
  /** Refuses new calls, waits for those in flight to end or time out, and disconnects. */
  close(): Promise<void>;
}

/** A client with a `url`, which can also run the service's queries. */
export interface HttpClient extends Client {
  /** Resolves with the result, after a trip through JSON, or with the errors. Rejects if no answer comes in time. */
  query<Types extends QueryTypes>(
    query: Query<Types> | string,
    filters: NoInfer<Types>['sent'],
    options?: HttpQueryOptions<NoInfer<Types>>,
  ): Promise<QueryReply<AsJson<Types['result']>>>;
}

/** Sends to a service's URL. Nothing is connected before the first call. */
export function createClient(options: ClientOptions & { readonly url: string | URL }): Promise<HttpClient>;
/** Connects to Kafka. Once this resolves, no reply can be missed. Rejects, naming the cause, if Kafka is out of reach. */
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
