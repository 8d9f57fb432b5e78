// What the service's process tells the process that started it. That one asks it to stop by closing the channel.
import type { Address } from '../../../protocol/address.js';

export type Server = 'Kafka' | 'Redis' | 'PostgreSQL';

export interface Started {
  readonly behest: 'started';
  readonly port: number;
  readonly httpPrefix: string;
  readonly stopTimeoutMs: number;
  readonly identity: Address;
  readonly requests: readonly string[];
  /** Of the servers that the service uses, those that are real and those that memory stands in for. */
  readonly real: readonly Server[];
  readonly inMemory: readonly Server[];
  /** The parts that cannot work until there is a PostgreSQL. */
  readonly needSql: readonly string[];
}

/** The key `behest` tells these from whatever the service's own code sends. */
export type Message =
  | Started
  | { readonly behest: 'failed'; readonly failure: string }
  | { readonly behest: 'imported'; readonly files: readonly string[] };
