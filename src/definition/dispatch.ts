import type { PartialAddress } from '../protocol/address.js';
import type { ReplyError } from '../protocol/rejection.js';
import type { ReplyEnvelope } from '../protocol/reply.js';
import type { Command, CommandTypes } from './command.js';
import { decodeResult } from './result.js';
import type { Returning } from './returned.js';

export type { Returning };

export const RETURNING: readonly Returning[] = ['result', 'nothing', 'version', 'state', 'all'];

/** The options that a client, a worker or a facade can set for all of its commands. A single call can override them. */
export interface DispatchDefaults<Asked extends Returning = Returning> {
  /** An id that the command shares with its reply, its events and its follow-ups. Default: the command's own id. */
  readonly correlationId?: string;
  /** The id of the message that caused this command. Default: the command's own id. */
  readonly causationId?: string;
  /**
   * Fields of your own, which the handler finds in `ctx.command.meta_data`. A call's fields are merged over the default
   * ones.
   */
  readonly metadata?: Readonly<Record<string, unknown>>;
  /**
   * How long the command stays valid, in milliseconds. If no worker has taken it up by then, or it is parked and has
   * never started, it gets 408 and never runs. Default: 0, which sets no limit.
   */
  readonly ttlMs?: number;
  /**
   * The token that is passed to the service's `authenticate`. Default: none, or the worker's `credential` for a command
   * that a handler or a subscription sends.
   */
  readonly bearer?: string;
  /**
   * How long the caller waits, in milliseconds, before the call rejects with `DispatchTimeout`. A timeout cancels
   * nothing, so the command may still run. Default: 5,000.
   */
  readonly timeoutMs?: number;
  /**
   * Which subscriptions must have handled the command's events before the reply is sent: none (`eventual`), those that
   * are declared `strong`, or those in a list of names. If they take longer than the worker's `consistencyTimeoutMs`,
   * the reply has the status 202 and the command is still done. Default: `eventual`.
   */
  readonly consistency?: 'eventual' | 'strong' | readonly string[];
  /**
   * What an aggregate puts in the reply: its `result`, `nothing`, the stream's `version`, the new `state`, or `all`.
   * The last three are refused with 422 unless the handler allows them. Other handlers ignore this option. On a call or
   * a facade it also sets the type of the reply. Default: `result`.
   */
  readonly returning?: Asked;
}

export const DISPATCH_DEFAULTS = [
  ...['correlationId', 'causationId', 'metadata', 'ttlMs', 'bearer', 'timeoutMs'],
  ...['consistency', 'returning'],
];

/** The options of one command, as `worker.dispatch` takes them. */
export interface DispatchOptions<Types extends CommandTypes = CommandTypes, Asked extends Returning = Returning>
  extends DispatchDefaults<Asked> {
  /**
   * The command's id, of up to 200 bytes. A command that is sent again with the same id does not run again, and gets
   * the first outcome. The same id with other data is refused with 409. Default: a new UUID.
   */
  readonly id?: string;
  /** The key that orders this command. Default: what the command's `key` function returns, if it has one. */
  readonly key?: string;
  /**
   * Runs the command no sooner than this many milliseconds from now. Its `ttlMs` then counts from that time. Give this
   * or `runAt`. Default: no delay.
   */
  readonly delayMs?: number;
  /** Runs the command no sooner than this time. A time in the past means now. Give this or `delayMs`. */
  readonly runAt?: Date;
  /** The values for the command's `options` schema. */
  readonly options?: Types['sentOptions'];
  /** The address of the service that should run the command. Parts that are left out match any value. */
  readonly to?: PartialAddress;
}

/** The options of a call that is known to delay its command. */
export type Delayed = Required<Pick<DispatchOptions, 'delayMs'>> | Required<Pick<DispatchOptions, 'runAt'>>;

export const DISPATCH_OPTIONS = ['id', 'key', 'delayMs', 'runAt', 'options', 'to', ...DISPATCH_DEFAULTS];

/** The options of a command that a handler sends. Behest sets its id, its correlation id and its causation id. */
export interface FollowUpOptions<Types extends CommandTypes = CommandTypes>
  extends Omit<DispatchOptions<Types>, 'id' | 'correlationId' | 'causationId' | 'timeoutMs'> {
  /**
   * The topic to send the command to. Default: `<domain>.<context>.commands` of `to`, or without `to` the first topic
   * that this worker reads.
   */
  readonly topic?: string;
  /** The topic for the command's reply. Default: no reply is sent, and a refusal becomes a dead letter. */
  readonly replyTo?: string;
}

export const FOLLOW_UP_OPTIONS = [
  ...DISPATCH_OPTIONS.filter((name) => !['id', 'correlationId', 'causationId', 'timeoutMs'].includes(name)),
  ...['topic', 'replyTo'],
];

export type NotForCancel = 'key' | 'delayMs' | 'runAt' | 'options' | 'consistency' | 'returning';

export const NOT_FOR_CANCEL: readonly string[] = [
  'key',
  'delayMs',
  'runAt',
  'options',
  'consistency',
  'returning',
] satisfies NotForCancel[];

/**
 * The answer to a command. A refusal or a failure is a reply too, not an exception: test `ok` to reach `result` or
 * `errors`.
 */
export type Reply<Result = unknown> = {
  /**
   * An HTTP-like status: 201 for a success, 4xx for a refusal and 5xx for a failure. 202 is a success that
   * subscriptions have not caught up with, or a delayed command that `worker.dispatch` has put on the topic.
   */
  readonly status: number;
  /** The whole reply, as it is on the wire. Its `causation_id` is the id of the command. */
  readonly envelope: ReplyEnvelope;
} & (
  | {
      /** Whether the command succeeded. If it did the reply has `result`, and otherwise `errors`. */
      readonly ok: true;
      /** What the handler returned, after it has travelled as JSON. A `Date` arrives as text. */
      readonly result: Result;
    }
  | {
      /** Whether the command succeeded. If it did the reply has `result`, and otherwise `errors`. */
      readonly ok: false;
      /** Why the command was refused or failed. */
      readonly errors: readonly ReplyError[];
      /**
       * Set when `worker.dispatch` turned the command away because of a limit, a pause or an outage. The command has no
       * outcome yet: send it again with the same id after this many milliseconds.
       */
      readonly retryAfterMs?: number;
    }
);

/**
 * The error with which a call rejects when no answer comes within `timeoutMs`. The command may still run. To learn its
 * outcome, send it again with `id: error.commandId`.
 */
export class DispatchTimeout extends Error {
  /** Always `DispatchTimeout`. */
  override readonly name = 'DispatchTimeout';
  /** The id of the command that was not answered in time. */
  readonly commandId: string;

  /** @internal */
  constructor(commandId: string, message: string) {
    super(`${message}. It may still run: send it again with the same id to learn its outcome`);
    this.commandId = commandId;
  }
}

export function replyOf(command: Command | string, envelope: ReplyEnvelope, returning?: unknown): Reply {
  const { response: status, data, errors } = envelope;
  if (status >= 300 || errors.length > 0) return { ok: false, status, errors, envelope };
  return {
    ok: true,
    status,
    result: typeof command === 'string' ? data : decodeResult(command, data, returning),
    envelope,
  };
}
