import type { Address } from './address.js';
import type { JsonObject } from './json-value.js';
import { runAtIn } from './run-at.js';

/** Where a command's reply goes. */
export interface ReplyTo {
  /** How the reply travels. */
  readonly type: 'kafka' | 'http';
  /** For `kafka`, the name of the reply topic. */
  readonly identification: string;
}

/**
 * A command as it arrived, with the field names of the wire format and with defaults filled in. It is the type of
 * `ctx.command`.
 */
export interface Envelope {
  /** The command's id. It is the same in every attempt, so it makes a good idempotency key for other systems. */
  readonly id: string;
  /**
   * The id that the command shares with its reply, its events and its follow-ups. It is `id` if the sender gave none.
   */
  readonly correlation_id: string;
  /** The id of the message that caused this command. It is `id` if the sender gave none. */
  readonly causation_id: string;
  /** When the command was sent, by the sender's clock, in epoch milliseconds. */
  readonly timestamp: number;
  /** How long after its timestamp, or its delay, a worker may take the command up, in milliseconds. 0 sets no limit. */
  readonly ttl: number;
  /**
   * The sender's token, or empty text if there is none. It is left out when the envelope is logged, spread or
   * serialised.
   */
  readonly authentication_bearer: string;
  /** The request name, which chooses the handler. */
  readonly request: string;
  /** The service that the sender addressed, where `*` in a part matches any value. Null if the sender named none. */
  readonly reactor: Address | null;
  /** The sender's address, as the sender itself gave it. Null if it gave none. */
  readonly requestor: Address | null;
  /** Where the reply goes. Null if the sender wants no reply. */
  readonly reply_to: ReplyTo | null;
  /** The sender's metadata, together with the command's `options` and Behest's own fields, such as `consistency`. */
  readonly meta_data: Readonly<JsonObject>;
  /** The command's data as it was sent, before `normalize` and validation. */
  readonly data: unknown;
}

/** What a sender decides about a command. */
export interface OutgoingCommand {
  readonly id: string;
  readonly correlationId: string;
  readonly causationId: string;
  readonly ttlMs: number;
  /** Counted from the envelope's timestamp. */
  readonly delayMs?: number | undefined;
  readonly bearer: string;
  readonly request: string;
  readonly to: Address;
  readonly from: Address;
  readonly replyTopic: string | undefined;
  readonly metadata: JsonObject;
  readonly data: unknown;
}

/** What it takes to answer a command. It can often be read from an envelope that is otherwise refused. */
export type ReturnAddress = Pick<Envelope, 'id' | 'correlation_id' | 'requestor' | 'reply_to'>;

/** When its ttl ends. A delayed command's counts from its time. */
export function ttlEndOf(command: Envelope): number {
  return command.ttl === 0 ? Infinity : Math.max(command.timestamp, runAtIn(command.meta_data) ?? 0) + command.ttl;
}

/** Why the command may not start at `now`, or undefined if it may. */
export function whyOutsideTtl(command: Envelope, now: number, skewMs: number): string | undefined {
  if (command.ttl === 0) return undefined;
  const age = now - command.timestamp;
  if (now > ttlEndOf(command))
    return `the command is ${age} ms old, past its ttl of ${command.ttl} ms, and was not run`;
  if (-age > skewMs)
    return `the command's timestamp is ${-age} ms in the future, and it was not run: check the sender's clock`;
  return undefined;
}
