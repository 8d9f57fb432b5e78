import type { Address } from '../../protocol/address.js';
import type { Envelope, OutgoingCommand, ReturnAddress } from '../../protocol/envelope.js';
import { type JsonObject, nestsDeeperThan } from '../../protocol/json-value.js';
import { readEnvelope, salvageReactor, salvageReturnAddress } from '../../protocol/read-envelope.js';
import { Rejection, type ReplyErrors, replyError } from '../../protocol/rejection.js';
import { RUN_AT } from '../../protocol/run-at.js';
import { messageOf } from '../../protocol/text.js';
import { formatTimestamp } from '../../protocol/timestamp.js';
import type { Limits } from '../../settings/limits.js';
import { parseJson, stringifyExact } from './json.js';
import { isPlainJson } from './json-fit.js';
import { opensMoreThan, skimEnvelope } from './skim.js';
import { decodeText } from './text.js';

export interface Undecodable {
  readonly errors: ReplyErrors;
  /** Set if the sender can be told. */
  readonly sender: ReturnAddress | undefined;
  readonly reactor: Address | null;
}

interface Encoded {
  readonly value: Uint8Array;
  readonly headerCount: number;
  readonly timestamp: number;
}

// Shorter text is parsed first, because its depth is then cheaper to check. Longer text could cost much to build.
const QUICK_TO_PARSE = 16_384;
const TOO_DEEP = 'the command nests too many levels';

export function undecodable(errors: ReplyErrors, raw: unknown): Undecodable {
  return { errors, sender: salvageReturnAddress(raw), reactor: salvageReactor(raw) };
}

function tooLarge(value: Uint8Array, what: string, limit: keyof Limits, limits: Limits): Undecodable {
  const errors = [replyError('TooLarge', `${what}, past the limit of ${limits[limit]} (${limit})`)] as const;
  try {
    return undecodable(errors, skimEnvelope(decodeText(value)));
  } catch {
    return undecodable(errors, undefined);
  }
}

/** Any bytes give a command or a named refusal. */
export function decodeCommand(
  record: Encoded,
  limits: Limits,
  read: (raw: unknown, recordTime: number) => Envelope | Undecodable = readEnvelope,
  parse = parseJson,
): Envelope | Undecodable {
  const { value, headerCount } = record;
  if (value.length > limits.maxCommandBytes)
    return tooLarge(value, `the command has ${value.length} bytes`, 'maxCommandBytes', limits);
  if (headerCount > limits.maxHeaders)
    return tooLarge(value, `the record has ${headerCount} headers`, 'maxHeaders', limits);
  let raw: unknown;
  try {
    const text = decodeText(value);
    if (text.length > QUICK_TO_PARSE && opensMoreThan(text, limits.maxDepth))
      return tooLarge(value, TOO_DEEP, 'maxDepth', limits);
    raw = parse(text);
    if (nestsDeeperThan(raw, limits.maxDepth)) return tooLarge(value, TOO_DEEP, 'maxDepth', limits);
    return read(raw, record.timestamp);
  } catch (error) {
    const errors =
      error instanceof Rejection ? error.errors : ([replyError('InvalidCommand', messageOf(error))] as const);
    return undecodable(errors, raw);
  }
}

export function commandFields(command: OutgoingCommand, time: number): JsonObject {
  const now = formatTimestamp(time);
  return {
    schema: 1,
    id: command.id,
    correlation_id: command.correlationId,
    causation_id: command.causationId,
    timestamp: now,
    ttl: command.ttlMs,
    authentication_bearer: command.bearer,
    request: command.request,
    reactor: command.to,
    requestor: command.from,
    reply_to: command.replyTopic === undefined ? null : { type: 'kafka', identification: command.replyTopic },
    meta_data: command.delayMs
      ? { created_at: now, ...command.metadata, [RUN_AT]: new Date(time + command.delayMs).toISOString() }
      : { created_at: now, ...command.metadata },
    data: command.data ?? {},
  };
}

export function encodeCommand(command: OutgoingCommand, time = Date.now()): string {
  const fields = commandFields(command, time);
  return isPlainJson(command.data) && isPlainJson(command.metadata) ? JSON.stringify(fields) : stringifyExact(fields);
}

/** The most that JSON spends on one character, and on an envelope's names, ids and addresses. */
const MOST_BYTES = { character: 6, frame: 24_000 };

/**
 * What decoding the command's record would give, so that a handler sees the same data and limits as it would from
 * Kafka. Of a usual command, which is plain JSON and far from any limit, only the sender's own parts are copied.
 */
export function asReceived(command: OutgoingCommand, time: number, limits: Limits): Envelope | Undecodable {
  if (isPlainJson(command.data) && isPlainJson(command.metadata)) {
    const fields = commandFields(command, time);
    const own = JSON.stringify([fields.meta_data, fields.data]);
    const characters = own.length + command.request.length + command.bearer.length;
    const copies = characters * MOST_BYTES.character + MOST_BYTES.frame <= limits.maxCommandBytes && JSON.parse(own);
    if (copies && !nestsDeeperThan(copies, limits.maxDepth)) {
      [fields.meta_data, fields.data] = copies;
      try {
        return readEnvelope(fields, time);
      } catch {
        // The refusal is made below.
      }
    }
  }
  return decodeCommand({ value: Buffer.from(encodeCommand(command, time)), headerCount: 0, timestamp: time }, limits);
}

const BEARER_KEY = '"authentication_bearer":';

/** Gives a bearer to a text from `encodeCommand` whose own is empty. Null is no bearer either, and is kept so. */
export function withBearer(encoded: string, bearer: string | null): string {
  // Only ids and numbers come before it, and a quote inside an id is escaped.
  const at = encoded.indexOf(BEARER_KEY) + BEARER_KEY.length;
  if (bearer === '' || !encoded.startsWith('""', at)) return encoded;
  return encoded.slice(0, at) + JSON.stringify(bearer) + encoded.slice(at + 2);
}
