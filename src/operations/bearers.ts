// Keeps bearers out of what is shown: those that a command is known to carry, and whatever else looks like one.
import type { Header } from '../broker/port.js';
import type { Undecodable } from '../codec/json/command-record.js';
import type { Envelope } from '../protocol/envelope.js';
import { REDACTED } from '../protocol/issues.js';
import { isObject } from '../protocol/json-value.js';

/** Data may wrap another envelope, or repeat the headers of an HTTP request. */
const BEARER_FIELD = /^(authentication[_-]?bearer|bearer|authorization)$/i;
/** A JSON Web Token, or what follows the scheme unless it is a plain word, as in "the bearer expired". */
const LOOKS_LIKE_BEARER =
  /(?<![\w-])eyJ[\w-]{8,}\.[\w-]+\.[\w-]*|(?<=\bbearer )(?![a-z]{1,15}(?![\w~+/=-]|\.\w))[\w.~+/=-]{6,}/gi;
/** Anything shorter is no secret, and removing it would garble the text. */
const MIN_LENGTH = 6;

function* bearersIn(value: unknown, field = ''): Generator<string> {
  if (typeof value === 'string' && BEARER_FIELD.test(field)) yield value;
  else if (Array.isArray(value)) for (const item of value) yield* bearersIn(item, field);
  else if (isObject(value) && !ArrayBuffer.isView(value))
    for (const [name, item] of Object.entries(value)) yield* bearersIn(item, name);
}

/** The command's own bearer, and any other in its data, its metadata or its record's headers. Each lacks its scheme. */
export function bearersOf(command: Envelope | Undecodable | undefined, headers: readonly Header[] = []): string[] {
  const found = headers.flatMap(([name, value]) => (value && BEARER_FIELD.test(String(name)) ? String(value) : []));
  if (command && !('errors' in command))
    found.push(command.authentication_bearer, ...new Set(bearersIn([command.data, command.meta_data])));
  return found.map((bearer) => bearer.replace(/^bearer +/i, '')).filter(({ length }) => length >= MIN_LENGTH);
}

/** Text or any other JSON, without these bearers or anything that looks like one. */
export function withoutBearers<Value>(value: Value, bearers: readonly string[] = []): Value {
  const cut = (text: string): string =>
    bearers.reduce((rest, bearer) => rest.replaceAll(bearer, REDACTED), text).replace(LOOKS_LIKE_BEARER, REDACTED);
  const clean = (found: unknown): unknown => {
    if (typeof found === 'string') return cut(found);
    if (found instanceof Uint8Array) return `[${found.length} bytes]`;
    if (Array.isArray(found)) return found.map(clean);
    if (!isObject(found) || found instanceof Date) return found;
    return Object.fromEntries(
      Object.entries(found).map(([name, item]) => [
        cut(name),
        item && BEARER_FIELD.test(name) ? REDACTED : clean(item),
      ]),
    );
  };
  return clean(value) as Value;
}
