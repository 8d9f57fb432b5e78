import { inspect, types } from 'node:util';
import { withoutQuotedValues } from './quoted-values.js';

// Control characters, line separators and the marks that reorder text.
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Escapes what a terminal would obey instead of showing. JSON stays valid JSON. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function shorten(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text;
}

/** Someone else's value, short and safe, for use in a message. */
export function quote(value: unknown): string {
  if (typeof value === 'string') return printable(JSON.stringify(shorten(value, 80)));
  if (Array.isArray(value)) return 'a list';
  if (typeof value === 'function') return 'a function';
  return typeof value === 'object' && value !== null ? 'an object' : shorten(String(value), 80);
}

export const UNREADABLE = 'an error that cannot be read';

/** Also true for an error from another realm, such as a `vm` context or a test runner's sandbox. */
export function isError(value: unknown): value is Error {
  try {
    return types.isNativeError(value) || value instanceof Error;
  } catch {
    return false;
  }
}

/** What anything that was thrown has to say, without a value that a library has quoted. It never throws. */
export function messageOf(error: unknown): string {
  if (typeof error === 'string') return error;
  if (typeof error !== 'object' || error === null) return quote(error);
  try {
    const { message } = error as { message?: unknown };
    // A refused connection to a name with several addresses is an AggregateError with no message of its own.
    if (isError(error) && error.name === 'AggregateError' && message === '')
      return messageOf((error as AggregateError).errors[0]);
    if (isError(error) || typeof message === 'string') return withoutQuotedValues(error, String(message));
    // Only its own level: further in, a thrown response or client holds credentials.
    return inspect(error, { depth: 0, breakLength: Infinity, customInspect: false, maxArrayLength: 10 });
  } catch {
    return UNREADABLE;
  }
}

export function withoutSecret(text: string, secret: string): string {
  return secret === '' ? text : text.replaceAll(secret, '[redacted]');
}
