import type { PartialAddress } from '../protocol/address.js';
import type { ReplyError } from '../protocol/rejection.js';
import type { ReplyEnvelope } from '../protocol/reply.js';
import type { Command, CommandTypes } from './command.js';
import { decodeResult } from './result.js';
import type { Returning } from './returned.js';

export type { Returning };

export const RETURNING: readonly Returning[] = ['result', 'nothing', 'version', 'state', 'all'];

/** What a client, a worker or a facade can set once for all of its commands, and each dispatch can override. */
export interface DispatchDefaults<Asked extends Returning = Returning> {
  /** Default: the command's id. */
  readonly correlationId?: string;
  /** Default: the command's id. */
  readonly causationId?: string;
  /** Travels in `meta_data`. A dispatch's is laid over the client's. */
  readonly metadata?: Readonly<Record<string, unknown>>;
  /** A command that no worker has admitted within this time is answered with 408 and never runs. Default 0: no limit. */
  readonly ttlMs?: number;
  /** Given to the service's `authenticate`. */
  readonly bearer?: string;
  /** How long the caller waits. Running out cancels nothing: the command may still run. Default 5,000. */
  readonly timeoutMs?: number;
  /**
   * Holds the reply until the strong subscriptions, or those named, have the command's events. If they are too slow
   * the status is 202. Default `eventual`: no wait.
   */
  readonly consistency?: 'eventual' | 'strong' | readonly string[];
  /** What an aggregate answers with, if its handler allows it. Default `result`. On a call or a facade, it sets the reply's type. */
  readonly returning?: Asked;
}

export const DISPATCH_DEFAULTS = [
  ...['correlationId', 'causationId', 'metadata', 'ttlMs', 'bearer', 'timeoutMs'],
  ...['consistency', 'returning'],
];

export interface DispatchOptions<Types extends CommandTypes = CommandTypes, Asked extends Returning = Returning>
  extends DispatchDefaults<Asked> {
  /** Up to 200 bytes. A command sent again under its id gets the first outcome and does not run again. Default: a new UUID. */
  readonly id?: string;
  /** The record key, in place of the command's own. */
  readonly key?: string;
  /** Runs the command no sooner than this many milliseconds from now. Its `ttlMs` then counts from that time. */
  readonly delayMs?: number;
  /** Runs the command no sooner than this time, in place of `delayMs`. A time in the past means now. */
  readonly runAt?: Date;
  /** The command's declared options. */
  readonly options?: Types['sentOptions'];
  /** The service addressed. The parts left out match any. */
  readonly to?: PartialAddress;
}

/** The options of a call that is known to delay its command. */
export type Delayed = Required<Pick<DispatchOptions, 'delayMs'>> | Required<Pick<DispatchOptions, 'runAt'>>;

export const DISPATCH_OPTIONS = ['id', 'key', 'delayMs', 'runAt', 'options', 'to', ...DISPATCH_DEFAULTS];

export interface FollowUpOptions<Types extends CommandTypes = CommandTypes>
  extends Omit<DispatchOptions<Types>, 'id' | 'correlationId' | 'causationId' | 'timeoutMs'> {
  /** Default: `<domain>.<context>.commands` of `to`, or without `to` the first topic that this worker reads. */
  readonly topic?: string;
  /** The topic for its reply. Default: no reply, and a refusal is dead-lettered. */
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

/** The answer to a command. A refusal is a reply too, not an exception. */
export type Reply<Result = unknown> = { readonly status: number; readonly envelope: ReplyEnvelope } & (
  | { readonly ok: true; readonly result: Result }
  | {
      readonly ok: false;
      readonly errors: readonly ReplyError[];
      /** Set if `worker.dispatch` met a limit, a pause or an outage. That is no outcome: send it again after this long. */
      readonly retryAfterMs?: number;
    }
);

/** No answer came in time. The command may still run: to learn its outcome, send it again with `id: commandId`. */
export class DispatchTimeout extends Error {
  override readonly name = 'DispatchTimeout';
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
