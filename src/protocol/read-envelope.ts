import { ADDRESS_PARTS, type Address } from './address.js';
import { MAX_ID_BYTES, readId } from './command-id.js';
import type { Envelope, ReplyTo, ReturnAddress } from './envelope.js';
import { isObject, type JsonObject } from './json-value.js';
import { refusal } from './rejection.js';
import { runAtIn } from './run-at.js';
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

/**
 * A field under any of its spellings. `null` counts as absent. What every command goes through spells the names out
 * instead, since looking a property up by a variable is several times slower.
 */
export function field(object: JsonObject, name: Name): unknown {
  const names = SPELLINGS[name];
  return object[names[0]] ?? object[names[1]] ?? object[names[2]] ?? undefined;
}

const OWN_NAMES = new Set(Object.values(SPELLINGS).flat());

/** The members of an envelope that a worker ignores. */
export function otherMembers(envelope: JsonObject): JsonObject {
  return Object.fromEntries(Object.entries(envelope).filter(([name]) => !OWN_NAMES.has(name)));
}

function invalid(name: string, value: unknown, expected: string): never {
  throw refusal(
    'InvalidCommand',
    value === undefined || value === null
      ? `${name} is missing`
      : `${name} must be ${expected}, but is ${quote(value)}`,
  );
}

const ID_RULE = `a UUID or other text of up to ${MAX_ID_BYTES} bytes`;

function idField(name: Name, value: unknown, fallback?: string): string {
  if (fallback !== undefined && (value ?? '') === '') return fallback;
  return readId(value) ?? invalid(name, value, ID_RULE);
}

function numberField(name: Name, value: unknown): number {
  const numeric = typeof value === 'bigint' || (typeof value === 'string' && /^\s*-?\d+(\.\d+)?\s*$/.test(value));
  const number = numeric ? Number(value) : value;
  return typeof number === 'number' ? number : invalid(name, value, 'a number');
}

const MAX_ADDRESS_PART = 200;

function addressPart(name: Name, key: keyof Address, value: unknown): string {
  // A reply repeats the requestor, and must stay small enough to deliver.
  if (typeof value === 'string' && value.length <= MAX_ADDRESS_PART) return value;
  return invalid(`${name}.${key}`, value, `text of up to ${MAX_ADDRESS_PART} characters`);
}

function addressField(name: Name, raw: unknown): Address | null {
  if (raw === undefined || raw === null) return null;
  if (!isObject(raw)) invalid(name, raw, 'an object with a domain and a context');
  return {
    domain: addressPart(name, 'domain', raw.domain ?? raw.Domain),
    context: addressPart(name, 'context', raw.context ?? raw.Context),
    purpose: addressPart(name, 'purpose', raw.purpose ?? raw.Purpose ?? '*'),
    version: addressPart(name, 'version', raw.version ?? raw.Version ?? '*'),
    zone: addressPart(name, 'zone', raw.zone ?? raw.Zone ?? '*'),
    bucket: addressPart(name, 'bucket', raw.bucket ?? raw.Bucket ?? '*'),
  };
}

const reactorField = (raw: JsonObject): Address | null => addressField('reactor', raw.reactor ?? raw.Reactor);
const requestorField = (raw: JsonObject): Address | null => addressField('requestor', raw.requestor ?? raw.Requestor);

function replyToField(raw: JsonObject): ReplyTo | null {
  const value = raw.reply_to ?? raw.replyTo ?? raw.ReplyTo ?? undefined;
  if (value === undefined) return null;
  if (typeof value === 'string') return { type: 'kafka', identification: value };
  if (!isObject(value)) invalid('reply_to', value, 'a topic, or an object with a type and an identification');
  const type = value.type ?? value.Type;
  const identification = value.identification ?? value.Identification;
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
    const schema = numberField('schema', raw.schema ?? raw.Schema ?? 1);
    if (schema !== 1) invalid('schema', schema, '1');
    const request = raw.request ?? raw.Request ?? undefined;
    if (request === undefined && 'response_to' in raw) {
      throw refusal('InvalidCommand', 'this is a reply, not a command: check the reply_to of its sender');
    }
    this.id = idField('id', raw.id ?? raw.Id);
    if (typeof request !== 'string' || request === '') invalid('request', request, 'the name of a command');
    this.request = request;
    this.correlation_id = idField(
      'correlation_id',
      raw.correlation_id ?? raw.correlationId ?? raw.CorrelationId,
      this.id,
    );
    this.causation_id = idField('causation_id', raw.causation_id ?? raw.causationId ?? raw.CausationId, this.id);
    const timestamp = raw.timestamp ?? raw.Timestamp ?? undefined;
    this.timestamp = timestamp === undefined ? recordTime : parseTimestamp(timestamp);
    this.ttl = Math.min(Math.max(0, Math.ceil(numberField('ttl', raw.ttl ?? raw.Ttl ?? 0))), MAX_TTL_MS);
    const bearer = raw.authentication_bearer ?? raw.authenticationBearer ?? raw.AuthenticationBearer ?? '';
    if (typeof bearer !== 'string') throw refusal('InvalidCommand', 'authentication_bearer must be text');
    this.#bearer = bearer;
    this.reactor = reactorField(raw);
    this.requestor = requestorField(raw);
    this.reply_to = replyToField(raw);
    const metaData = raw.meta_data ?? raw.metaData ?? raw.MetaData ?? {};
    this.meta_data = isObject(metaData) ? metaData : invalid('meta_data', metaData, 'an object');
    // A time that cannot be read is refused here, so that no later reader of it throws.
    runAtIn(this.meta_data);
    this.data = raw.data ?? raw.Data ?? {};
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
  return isObject(raw) ? orNull(() => reactorField(raw)) : null;
}

/** As much of a refused envelope as it takes to answer it, if that much can be read. */
export function salvageReturnAddress(raw: unknown): ReturnAddress | undefined {
  if (!isObject(raw)) return undefined;
  const id = readId(field(raw, 'id'));
  if (id === undefined) return undefined;
  return {
    id,
    correlation_id: readId(field(raw, 'correlation_id')) ?? id,
    requestor: orNull(() => requestorField(raw)),
    reply_to: orNull(() => replyToField(raw)),
  };
}
