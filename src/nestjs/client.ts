import { type Client, createClient } from '../client/client.js';
import { CLIENT_OPTIONS, type ClientOptions } from '../client/options.js';
import { identityOf } from '../protocol/address.js';
import { topicOf } from '../protocol/topics.js';
import { readWorkerSettings } from '../settings/worker.js';
import type { SortedOptions } from './options.js';

/** It has the methods of the client that `createClient` makes. */
export interface BehestClient extends Client {}

/** Inject this to send commands. It connects before any provider starts, and closes after all of them have stopped. */
// biome-ignore lint/suspicious/noUnsafeDeclarationMerging: the class is only a token, and createClient makes its value.
export abstract class BehestClient {}

/** The topics of a client that sends to its own service, which may have a namespace or topics of its own. */
function ownTopics({ spec: { identity }, settings, client: { to = identity } }: SortedOptions): Partial<ClientOptions> {
  if (to.domain !== identity.domain || to.context !== identity.context) return {};
  const quiet = { ...settings, log: undefined, logLevel: 'silent' } as const;
  const { topics, namespace } = readWorkerSettings(identityOf('identity', identity), quiet);
  return { topic: topics[0], replyTopic: topicOf(namespace, 'replies') };
}

export function clientFor(options: SortedOptions): Promise<Client> {
  const { spec, settings, client } = options;
  const { identity } = spec;
  identityOf('identity', identity);
  // A worker's topics are those that it reads, and a client for another service must not send to them.
  const shared = Object.entries(settings).filter(([name]) => CLIENT_OPTIONS.includes(name) && name !== 'topic');
  return createClient({
    from: identity,
    to: identity,
    ...Object.fromEntries(shared),
    ...ownTopics(options),
    ...client,
  });
}
