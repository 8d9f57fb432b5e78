import type { Address } from './address.js';
import type { JsonObject } from './json-value.js';
import { runAtIn } from './run-at.js';

export interface ReplyTo {
  readonly type: 'kafka' | 'http';
  /** For `kafka`, the topic. */
  readonly identification: string;
}

/** A command as it arrived, under its wire names, with defaults filled in. */
export interface Envelope {
  readonly id: string;
  readonly correlation_id: string;
  readonly causation_id: string;
  /** Epoch milliseconds. */
  readonly timestamp: number;
  /** Milliseconds. 0 means that the command never expires. */
  readonly ttl: number;
  /** Empty when there is none. It does not show when the envelope is logged, spread or serialised. */
  readonly authentication_bearer: string;
  readonly request: string;
  readonly reactor: Address | null;
  readonly requestor: Address | null;
  readonly reply_to: ReplyTo | null;
  readonly meta_data: Readonly<JsonObject>;
  /** As sent: not yet normalised or validated. */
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
