import type { StandardSchemaV1 } from '@standard-schema/spec';
import { type ReplyError, type ReplyErrors, replyError } from '../protocol/rejection.js';
import { shorten } from '../protocol/text.js';

export type Awaitable<T> = T | Promise<T>;

/** A valid value, or an error for every field at fault. */
export type Checked<Value> =
  { readonly ok: true; readonly value: Value } | { readonly ok: false; readonly errors: ReplyErrors };

// A schema's message, and a path, may repeat what a sender wrote.
const MAX_TEXT_LENGTH = 500;

export function isSchema(value: unknown): value is StandardSchemaV1 {
  return typeof (value as StandardSchemaV1 | undefined)?.['~standard']?.validate === 'function';
}

function isBlank(data: unknown, path: readonly PropertyKey[]): boolean {
  let value = data;
  for (const key of path) {
    if (value === undefined || value === null) break;
    if (typeof value !== 'object') return false;
    value = Object.hasOwn(value, key) ? (value as Record<PropertyKey, unknown>)[key] : undefined;
  }
  return value === undefined || value === null || (typeof value === 'string' && value.trim() === '');
}

function errorsFrom(issues: readonly StandardSchemaV1.Issue[], data: unknown, root: readonly string[]): ReplyErrors {
  const messages = new Map<string, Set<string>>();
  for (const issue of issues) {
    const path = Array.from(issue.path ?? [], (step) => (typeof step === 'object' ? step.key : step));
    const field = [...root, ...path].map(String).join('.');
    const message = isBlank(data, path) ? "can't be blank" : issue.message;
    messages.set(field, (messages.get(field) ?? new Set<string>()).add(message));
  }
  const toError = ([field, texts]: [string, Set<string>]): ReplyError =>
    replyError(
      'InvalidField',
      shorten([...texts].join('; '), MAX_TEXT_LENGTH),
      field === '' ? undefined : shorten(field, MAX_TEXT_LENGTH),
    );
  const [first = replyError('InvalidField', 'is invalid'), ...rest] = Array.from(messages, toError);
  return [first, ...rest];
}

/** Stays synchronous when the schema is. `root` goes before the path of each field. */
export function check(
  schema: StandardSchemaV1,
  data: unknown,
  root: readonly string[] = [],
): Awaitable<Checked<unknown>> {
  const read = (result: StandardSchemaV1.Result<unknown>): Checked<unknown> =>
    result.issues ? { ok: false, errors: errorsFrom(result.issues, data, root) } : { ok: true, value: result.value };
  const result = schema['~standard'].validate(data);
  return result instanceof Promise ? result.then(read) : read(result);
}

export function describeErrors(errors: readonly ReplyError[]): string {
  return errors.map(({ field, detail }) => (field === undefined ? detail : `${field}: ${detail}`)).join('; ');
}
