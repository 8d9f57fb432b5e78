import { ADDRESS_PARTS, type Address } from './address.js';
import { MAX_ID_BYTES, readId } from './command-id.js';
import type { Envelope, ReplyTo, ReturnAddress } from './envelope.js';
import { isObject, type JsonObject } from './json-value.js';
import { refusal } from './rejection.js';
import { quote } from './text.js';
import { parseTimestamp } from './timestamp.js';

type Spellings = readonly [snake: string, camel: string, pascal: string];

function spellings(snake: string): Spellings {
  const camel = snake.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
  return [snake, camel, camel.charAt(0).toUpperCase() + camel.slice(1)];
}

const NAMES = [
  ...(['schema', 'id', 'correlation_id', 'causation_id', 'timestamp', 'ttl', 'authentication_bearer'] as const),
  ...(['request', 'reactor', 'requestor', 'reply_to', 'meta_data', 'data', 'type', 'identification'] as const),
  ...ADDRESS_PARTS,
];
type Name = (typeof NAMES)[number];
const SPELLINGS = Object.fromEntries(NAMES.map((name) => [name, spellings(name)])) as Record<Name, Spellings>;

/** A field under any of its spellings. `null` counts as absent. */
export function field(object: JsonObject, name: Name): unknown {
  const names = SPELLINGS[name];
  return object[names[0]] ?? object[names[1]] ?? object[names[2]] ?? undefined;
}

function invalid(name: string, value: unknown, expected: string): never {
  throw refusal(
    'InvalidCommand',
    value === undefined ? `${name} is missing` : `${name} must be ${expected}, but is ${quote(value)}`,
  );
}

const ID_RULE = `a UUID or other text of up to ${MAX_ID_BYTES} bytes`;

function idField(raw: JsonObject, name: Name, fallback?: string): string {
  const value = field(raw, name);
  if (fallback !== undefined && (value === undefined || value === '')) return fallback;
  return readId(value) ?? invalid(name, value, ID_RULE);
}

function numberField(raw: JsonObject, name: Name, fallback: number): number {
  const value = field(raw, name) ?? fallback;
  const numeric = typeof value === 'bigint' || (typeof value === 'string' && /^\s*-?\d+(\.\d+)?\s*$/.test(value));
  const number = numeric ? Number(value) : value;
  return typeof number === 'number' ? number : invalid(name, value, 'a number');
}

const MAX_ADDRESS_PART = 200;

function addressField(raw: JsonObject, name: 'reactor' | 'requestor'): Address | null {
  const address = field(raw, name);
  if (address === undefined) return null;
  if (!isObject(address)) invalid(name, address, 'an object with a domain and a context');
  const part = (key: keyof Address, fallback?: string): string => {
    const value = field(address, key) ?? fallback;
    // A reply repeats the requestor, and must stay small enough to deliver.
    if (typeof value === 'string' && value.length <= MAX_ADDRESS_PART) return value;
    return invalid(`${name}.${key}`, value, `text of up to ${MAX_ADDRESS_PART} characters`);
  };
  return {
    domain: part('domain'),
    context: part('context'),
    purpose: part('purpose', '*'),
    version: part('version', '*'),
    zone: part('zone', '*'),
    bucket: part('bucket', '*'),
  };
}

function replyToField(raw: JsonObject): ReplyTo | null {
  const value = field(raw, 'reply_to');
  if (value === undefined) return null;
  if (typeof value === 'string') return { type: 'kafka', identification: value };
  if (!isObject(value)) invalid('reply_to', value, 'a topic, or an object with a type and an identification');
  const type = field(value, 'type');
  const identification = field(value, 'identification');
  if (type !== 'kafka' && type !== 'http') invalid('reply_to.type', type, '"kafka" or "http"');
  if (typeof identification !== 'string') invalid('reply_to.identification', identification, 'text');
  return { type, identification };
}

// About 3,000 years. Any timestamp plus any ttl stays a whole number that JavaScript, Lua and Redis all hold.
const MAX_TTL_MS = 99_999_999_999_999;

// A class, so that the bearer is a private field which no logger can come across.
class ReceivedEnvelope implements Envelope {
  readonly id: string;
  readonly correlation_id: string;
  readonly causation_id: string;
  readonly timestamp: number;
  readonly ttl: number;
  readonly request: string;
  readonly reactor: Address | null;
  readonly requestor: Address | null;
  readonly reply_to: ReplyTo | null;
  readonly meta_data: JsonObject;
  readonly data: unknown;
  readonly #bearer: string;

  constructor(raw: JsonObject, recordTime: number) {
    const schema = numberField(raw, 'schema', 1);
    if (schema !== 1) invalid('schema', schema, '1');
    const request = field(raw, 'request');
    if (request === undefined && 'response_to' in raw) {
      throw refusal('InvalidCommand', 'this is a reply, not a command: check the reply_to of its sender');
    }
    this.id = idField(raw, 'id');
    if (typeof request !== 'string' || request === '') invalid('request', request, 'the name of a command');
    this.request = request;
    this.correlation_id = idField(raw, 'correlation_id', this.id);
    this.causation_id = idField(raw, 'causation_id', this.id);
    const timestamp = field(raw, 'timestamp');
    this.timestamp = timestamp === undefined ? recordTime : parseTimestamp(timestamp);
    this.ttl = Math.min(Math.max(0, Math.ceil(numberField(raw, 'ttl', 0))), MAX_TTL_MS);
    const bearer = field(raw, 'authentication_bearer') ?? '';
    if (typeof bearer !== 'string') throw refusal('InvalidCommand', 'authentication_bearer must be text');
    this.#bearer = bearer;
    this.reactor = addressField(raw, 'reactor');
    this.requestor = addressField(raw, 'requestor');
    this.reply_to = replyToField(raw);
    const metaData = field(raw, 'meta_data') ?? {};
    this.meta_data = isObject(metaData) ? metaData : invalid('meta_data', metaData, 'an object');
    this.data = field(raw, 'data') ?? {};
  }

  get authentication_bearer(): string {
    return this.#bearer;
  }
}

/** Reads parsed JSON as a command, or throws a refusal that names the field at fault. */
export function readEnvelope(raw: unknown, recordTime: number): Envelope {
  if (!isObject(raw)) {
    // The value itself stays out of the message: a command that was encoded twice is text with a bearer in it.
    const kind = typeof raw === 'string' ? 'text (was it encoded twice?)' : quote(raw);
    throw refusal('InvalidCommand', `a command must be a JSON object, but this is ${kind}`);
  }
  return new ReceivedEnvelope(raw, recordTime);
}

function orNull<T>(read: () => T): T | null {
  try {
    return read();
  } catch {
    return null;
  }
}

/** Which service a refused envelope is for, if that can be read. */
export function salvageReactor(raw: unknown): Address | null {
  return isObject(raw) ? orNull(() => addressField(raw, 'reactor')) : null;
}

/** As much of a refused envelope as it takes to answer it, if that much can be read. */
export function salvageReturnAddress(raw: unknown): ReturnAddress | undefined {
  if (!isObject(raw)) return undefined;
  const id = readId(field(raw, 'id'));
  if (id === undefined) return undefined;
  return {
    id,
    correlation_id: readId(field(raw, 'correlation_id')) ?? id,
    requestor: orNull(() => addressField(raw, 'requestor')),
    reply_to: orNull(() => replyToField(raw)),
  };
}
