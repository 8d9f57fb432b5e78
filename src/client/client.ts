import { brokerFor } from '../broker/open.js';
import type { Command, CommandTypes } from '../definition/command.js';
import { expectDispatchOptions, expectTopic, idOption } from '../definition/compose.js';
import { type Facade, facadeOf, type Reply } from '../definition/dispatch.js';
import { expectAddressParts, expectOnly, expectWhole } from '../definition/expect.js';
import { identityOf, targetOf } from '../protocol/address.js';
import { namespaceOf, topicOf } from '../protocol/topics.js';
import { readConnectionSettings } from '../settings/connection.js';
import {
  CLIENT_OPTIONS,
  type ClientOptions,
  type Delivery,
  REQUEST_OPTIONS,
  type RequestOptions,
  SEND_OPTIONS,
  type SendOptions,
  withDefaults,
} from './options.js';
import { Sender } from './sender.js';

/** Sends commands, in the order of its calls. One client serves a whole process, with thousands in flight. */
export interface Client {
  /**
   * Sends a command, given by its definition or its name, and resolves with its reply, also when that is a refusal.
   * Rejects with `DispatchTimeout` if none comes in time, and with another error if the command was not sent.
   */
  request<Types extends CommandTypes>(
    command: Command<Types> | string,
    input: NoInfer<Types>['sent'],
    options?: RequestOptions<NoInfer<Types>>,
  ): Promise<Reply<Types['result']>>;
  /** Resolves when Kafka has the command. Rejects as `request` does. */
  send<Types extends CommandTypes>(
    command: Command<Types> | string,
    input: NoInfer<Types>['sent'],
    options?: SendOptions<NoInfer<Types>>,
  ): Promise<{ readonly id: string }>;
  /** Turns commands into methods that call `request`. */
  facade<Commands extends Record<string, Command>>(commands: Commands): Facade<Commands, Delivery>;
  /** Refuses new calls, waits for those in flight to end or time out, and disconnects. */
  close(): Promise<void>;
}

/** Connects to Kafka. Once this resolves, no reply can be missed. Rejects, naming the cause, if Kafka is out of reach. */
export async function createClient(options: ClientOptions): Promise<Client> {
  expectOnly('createClient', options, CLIENT_OPTIONS);
  expectDispatchOptions(options);
  expectWhole('retries', options.retries ?? 0, 0);
  for (const name of ['correlationId', 'causationId'] as const) idOption(name, options[name]);
  expectAddressParts('from', options.from);
  const from = identityOf('from', options.from);
  const to = targetOf('to', options.to);
  const replyTopic =
    options.replyTopic === null ? undefined : (options.replyTopic ?? topicOf(namespaceOf(from), 'replies'));
  expectTopic('replyTopic', replyTopic);
  expectTopic('topic', options.topic);
  const settings = readConnectionSettings(options);
  const broker = await brokerFor(options.backend, settings, namespaceOf(from));
  const sender = new Sender(broker, { from, to, replyTopic }, settings.log);
  try {
    await sender.open();
  } catch (error) {
    await sender.close();
    throw error;
  }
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
    facade: (commands) => facadeOf(commands, request),
    close: () => sender.close(),
  };
}
