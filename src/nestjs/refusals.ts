import { HttpException, HttpStatus } from '@nestjs/common';
import type { Middleware } from '../definition/context.js';
import { isQuery, type Query } from '../definition/query.js';
import { reject } from '../definition/reject.js';
import { Rejection } from '../protocol/rejection.js';

const isText = (value: unknown): value is string => typeof value === 'string' && value !== '';

/** Throws a 4xx `HttpException` as a refusal, with one error for each message, and anything else as it is. */
function rethrow(error: unknown): never {
  if (!(error instanceof HttpException)) throw error;
  const status = error.getStatus();
  if (!Number.isInteger(status) || status < 400 || status > 499) throw error;
  const body: Record<string, unknown> = Object(error.getResponse());
  const codes = [Reflect.get(error, 'errorCode'), body.errorCode, body.code, HttpStatus[status]?.toLowerCase()];
  const code = codes.find(isText) ?? String(status);
  const [first = error.message, ...more] = Array.isArray(body.message) ? body.message.filter(isText) : [];
  const errorsFor = (detail: string): Rejection['errors'] => reject(code, detail, { status }).errors;
  throw new Rejection([...errorsFor(first), ...more.flatMap(errorsFor)]);
}

export const refuseOnHttpException: Middleware = (_, next) => next().catch(rethrow);

/** The same for a query that is asked over HTTP. What is not a query is left for `defineService` to refuse. */
export function refusingOnHttpException(query: Query): Query {
  if (!isQuery(query)) return query;
  const run: Query['spec']['run'] = async (filters, ctx) => {
    try {
      return await query.spec.run(filters, ctx);
    } catch (error) {
      return rethrow(error);
    }
  };
  return { ...query, spec: { ...query.spec, run } };
}
