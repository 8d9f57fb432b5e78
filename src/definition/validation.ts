import type { StandardSchemaV1 } from '@standard-schema/spec';
import { type Issue, messagesAbout, pathOf } from '../protocol/issues.js';
import { type ReplyError, type ReplyErrors, replyError } from '../protocol/rejection.js';
import { shorten } from '../protocol/text.js';
import { reread } from './rereading.js';

export type Awaitable<T> = T | Promise<T>;

/** A valid value, or an error for every field at fault. */
export type Checked<Value> =
  | {
      /** Whether the data is valid. If it is there is a `value`, and otherwise there are `errors`. */
      readonly ok: true;
      /** The data as the schema returned it, with its defaults and transforms applied. */
      readonly value: Value;
    }
  | {
      /** Whether the data is valid. If it is there is a `value`, and otherwise there are `errors`. */
      readonly ok: false;
      /** One error for each field at fault. */
      readonly errors: ReplyErrors;
    };

// A path, and a message about unknown fields, repeat names that a sender wrote.
const MAX_TEXT_LENGTH = 500;
/** A union or a pipe may show what it expects only once the types around it are right. */
const MAX_REREADINGS = 4;

/** How errors are written. */
export interface Wording {
  /** Goes before the path of each field. */
  readonly root?: readonly string[];
  /** A blank field gets the schema's message, as any other does. */
  readonly schemaMessages?: boolean;
}

const USUAL: Wording = {};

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

function errorsFrom(
  issues: readonly StandardSchemaV1.Issue[],
  data: unknown,
  { root = [], schemaMessages }: Wording,
): ReplyErrors {
  const messages = new Map<string, Set<string>>();
  // Errors are stored, logged and sent as one text, so none of them may have the value.
  const messageOf = messagesAbout(data);
  for (const issue of issues) {
    const path = pathOf(issue);
    const field = [...root, ...path].map(String).join('.');
    const message = !schemaMessages && isBlank(data, path) ? "can't be blank" : messageOf(issue);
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

type Result = StandardSchemaV1.Result<unknown>;

/** A promise of another realm, as Node's are under Jest, has no `issues`, and must not pass for a success. */
function resultOf(schema: StandardSchemaV1, data: unknown): Result | Promise<Result> {
  const result = schema['~standard'].validate(data);
  return 'then' in result ? Promise.resolve(result) : result;
}

function checkedOf(result: Result, data: unknown, wording: Wording): Checked<unknown> {
  return result.issues
    ? { ok: false, errors: errorsFrom(result.issues, data, wording) }
    : { ok: true, value: result.value };
}

/** For a value of this process. Stays synchronous when the schema is. */
export function check(schema: StandardSchemaV1, data: unknown, wording = USUAL): Awaitable<Checked<unknown>> {
  const result = resultOf(schema, data);
  return result instanceof Promise
    ? result.then((late) => checkedOf(late, data, wording))
    : checkedOf(result, data, wording);
}

/**
 * As `check`, for data that has come as JSON: a bigint, a double or a Date gets the type that the schema asks for.
 * `parsed` is what `parseJson` gave, if `data` was made from it.
 */
export function checkReceived(
  schema: StandardSchemaV1,
  data: unknown,
  wording = USUAL,
  parsed = data,
  rereadings = 0,
): Awaitable<Checked<unknown>> {
  const result = resultOf(schema, data);
  if (!(result instanceof Promise) && !result.issues) return { ok: true, value: result.value };
  const conclude = (known: Result): Awaitable<Checked<unknown>> => {
    const issues = rereadings < MAX_REREADINGS && (known.issues as readonly Issue[] | undefined);
    const other = issues ? reread(data, issues, parsed) : undefined;
    return other === undefined
      ? checkedOf(known, data, wording)
      : checkReceived(schema, other, wording, parsed, rereadings + 1);
  };
  return result instanceof Promise ? result.then(conclude) : conclude(result);
}

export function describeErrors(errors: readonly ReplyError[]): string {
  return errors.map(({ field, detail }) => (field === undefined ? detail : `${field}: ${detail}`)).join('; ');
}
