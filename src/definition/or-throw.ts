import { isObject } from '../protocol/json-value.js';
import type { ReplyError } from '../protocol/rejection.js';
import { expect } from './expect.js';
import type { QueryReply } from './query.js';
import { describeErrors } from './validation.js';

/**
 * The error that `orThrow` throws for a reply that is not `ok`.
 *
 * It is not a `Rejection`. A handler that lets it escape is retried as for any other error, so another command's
 * refusal never becomes this command's refusal by accident.
 */
export class DispatchRefused extends Error {
  /** Always `DispatchRefused`. */
  override readonly name = 'DispatchRefused';
  /** The status of the reply, such as 422. */
  readonly status: number;
  /** The errors of the reply. */
  readonly errors: readonly ReplyError[];
  /** The id of the command that was refused or that failed. Undefined for a query. */
  readonly commandId: string | undefined;

  /** @internal */
  constructor(status: number, errors: readonly ReplyError[], commandId: string | undefined) {
    super([status, errors[0]?.title, errors.length > 0 && `(${describeErrors(errors)})`].filter(Boolean).join(' '));
    this.status = status;
    this.errors = errors;
    this.commandId = commandId;
  }
}

/** A command's reply, or a query's. */
type Answer<Result> = QueryReply<Result> & {
  readonly status?: number;
  readonly envelope?: { readonly causation_id: string };
};

/**
 * Unwraps the reply to a command or a query, for callers who prefer an exception to a test of `ok`. Resolves with the
 * result, or rejects with `DispatchRefused` if the reply is not `ok`.
 *
 * @example
 * ```ts
 * const { total } = await orThrow(client.request(PlaceOrder, { order_id: 'o1', quantity: 2 }));
 * ```
 */
export async function orThrow<Result>(call: PromiseLike<Answer<Result>>): Promise<Result> {
  const reply = await call;
  expect(isObject(reply) && typeof reply.ok === 'boolean', 'what orThrow is given', 'a call that gives a reply', reply);
  if (reply.ok) return reply.result;
  const { errors, status = errors[0]?.status ?? 500, envelope } = reply;
  throw new DispatchRefused(status, errors, envelope?.causation_id);
}
