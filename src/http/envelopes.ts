// Makes an envelope of each kind of request, so that the codec's rules and limits hold for all of them.

import { ENVELOPE_HEADER } from '../codec/headers/http.js';
import { decodeCommand, type Undecodable } from '../codec/json/command-record.js';
import { parseJson, stringifyExact } from '../codec/json/json.js';
import { opensMoreThan } from '../codec/json/skim.js';
import { decodeText } from '../codec/json/text.js';
import type { Environment } from '../pipeline/environment.js';
import { formatAddress, isAddressedTo } from '../protocol/address.js';
import { MAX_ID_BYTES, readId } from '../protocol/command-id.js';
import type { Envelope } from '../protocol/envelope.js';
import { isObject, type JsonObject } from '../protocol/json-value.js';
import { Rejection, refusal } from '../protocol/rejection.js';
import { messageOf, quote } from '../protocol/text.js';
import type { WorkerSettings } from '../settings/worker.js';
import { Problem } from './problem.js';

export interface Received {
  readonly command: Envelope | Undecodable;
  /** As it would go on the topic. */
  readonly value: Buffer;
}

function decode(value: Buffer, settings: WorkerSettings): Received {
  return { value, command: decodeCommand({ value, headerCount: 0, timestamp: settings.now() }, settings) };
}

export function jsonIn(name: string, bytes: Uint8Array, { maxDepth }: WorkerSettings): unknown {
  try {
    const text = decodeText(bytes);
    if (!opensMoreThan(text, maxDepth)) return parseJson(text);
  } catch (error) {
    throw new Problem('InvalidRequest', `${name} cannot be read: ${messageOf(error)}`);
  }
  throw new Problem('TooLarge', `${name} nests too many levels, past the limit of ${maxDepth} (maxDepth)`);
}

/** `Headers` gives each byte as one character. */
function headerBytes(headers: Headers, name: string): Buffer | undefined {
  const value = headers.get(name);
  return value === null ? undefined : Buffer.from(value, 'latin1');
}

/** Another scheme is a proxy's business, and no bearer. */
function bearerIn(headers: Headers): string {
  return /^bearer +(.+)$/i.exec(headerBytes(headers, 'authorization')?.toString() ?? '')?.[1] ?? '';
}

export function expectId(name: string, given: string | undefined): string {
  const id = readId(given);
  if (id !== undefined) return id;
  throw new Problem('InvalidRequest', `${name} must be text of 1 to ${MAX_ID_BYTES} bytes, but is ${quote(given)}`);
}

/** Bare, as most senders write it, or in quotes, as the IETF's draft has it. */
export function idempotencyKeyIn(headers: Headers): string | undefined {
  const bytes = headerBytes(headers, 'idempotency-key');
  if (bytes === undefined) return undefined;
  const text = bytes.toString();
  // Replaced bytes would make one id of two keys.
  if (!Buffer.from(text).equals(bytes)) throw new Problem('InvalidRequest', 'Idempotency-Key must be UTF-8');
  return expectId('Idempotency-Key', /^"(.*)"$/.exec(text)?.[1]?.replace(/\\(["\\])/g, '$1') ?? text);
}

/** A body that is an envelope. One without a bearer gets the request's. */
export function wholeEnvelope(body: Buffer, headers: Headers, settings: WorkerSettings): Received {
  const received = decode(body, settings);
  const bearer = bearerIn(headers);
  if (bearer === '' || 'errors' in received.command || received.command.authentication_bearer !== '') return received;
  const raw = parseJson(decodeText(body)) as JsonObject;
  return decode(Buffer.from(stringifyExact({ ...raw, authentication_bearer: bearer })), settings);
}

export function withoutReplyTo(envelope: Buffer): Buffer {
  const {
    reply_to: _snake,
    replyTo: _camel,
    ReplyTo: _pascal,
    ...rest
  } = parseJson(decodeText(envelope)) as JsonObject;
  return Buffer.from(stringifyExact(rest));
}

/** The fields that the route decides, over those of the header Behest-Envelope. */
export function envelopeAround(decided: JsonObject, headers: Headers, settings: WorkerSettings): Received {
  const header = headerBytes(headers, ENVELOPE_HEADER);
  const fields = header === undefined ? {} : jsonIn('Behest-Envelope', header, settings);
  if (!isObject(fields))
    throw new Problem('InvalidRequest', `Behest-Envelope must be a JSON object, but is ${quote(fields)}`);
  const envelope = { ...fields, ...decided, authentication_bearer: bearerIn(headers) || fields.authentication_bearer };
  return decode(Buffer.from(stringifyExact(envelope)), settings);
}

/** What `authenticate` and `tenant` see of a request that reads. Throws if it is invalid or for another service. */
export function readingEnvelope(decided: JsonObject, headers: Headers, { settings, service }: Environment): Envelope {
  const { command } = envelopeAround(decided, headers, settings);
  if ('errors' in command) throw new Rejection(command.errors);
  if (command.reactor === null || isAddressedTo(command.reactor, service.identity)) return command;
  throw refusal('InvalidReactor', `the request is not addressed to ${formatAddress(service.identity)}`);
}
