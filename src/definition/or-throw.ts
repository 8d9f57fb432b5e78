import { isObject } from '../protocol/json-value.js';
import type { ReplyError } from '../protocol/rejection.js';
import { expect } from './expect.js';
import type { QueryReply } from './query.js';
import { describeErrors } from './validation.js';

/**
 * What `orThrow` throws for a reply that is not `ok`. It is no `Rejection`: in a handler, another command's status and
 * fields must not become this command's answer by accident.
 */
export class DispatchRefused extends Error {
  override readonly name = 'DispatchRefused';
  /** The reply's status, such as 422. */
  readonly status: number;
  readonly errors: readonly ReplyError[];
  /** Undefined for a query. */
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

/** Resolves with the result of a command or a query, and rejects with `DispatchRefused` if the reply is not `ok`. */
export async function orThrow<Result>(call: PromiseLike<Answer<Result>>): Promise<Result> {
  const reply = await call;
  expect(isObject(reply) && typeof reply.ok === 'boolean', 'what orThrow is given', 'a call that gives a reply', reply);
  if (reply.ok) return reply.result;
  const { errors, status = errors[0]?.status ?? 500, envelope } = reply;
  throw new DispatchRefused(status, errors, envelope?.causation_id);
}
