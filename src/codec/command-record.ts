import type { Envelope, OutgoingCommand, ReturnAddress } from '../protocol/envelope.js';
import { nestsDeeperThan } from '../protocol/json-value.js';
import type { Limits } from '../protocol/limits.js';
import { readEnvelope, salvageReturnAddress } from '../protocol/read-envelope.js';
import { Rejection, type ReplyErrors, refusal, replyError } from '../protocol/rejection.js';
import { messageOf } from '../protocol/text.js';
import { formatTimestamp } from '../protocol/timestamp.js';
import { parseJson, stringifyJson } from './json.js';
import { skimObject } from './skim.js';
import { decodeText } from './text.js';

export interface Undecodable {
  readonly errors: ReplyErrors;
  /** Set if the sender can be told. */
  readonly sender: ReturnAddress | undefined;
}

interface Encoded {
  readonly value: Uint8Array;
  readonly headerCount: number;
  readonly timestamp: number;
}

function tooLarge(what: string, limit: keyof Limits, limits: Limits): Rejection {
  return refusal('TooLarge', `${what}, past the limit of ${limits[limit]} (${limit})`);
}

/** Any bytes give a command or a named refusal. */
export function decodeCommand(record: Encoded, limits: Limits): Envelope | Undecodable {
  const { value, headerCount } = record;
  let raw: unknown;
  try {
    const text = decodeText(value);
    if (value.length > limits.maxCommandBytes) {
      raw = skimObject(text);
      throw tooLarge(`the command has ${value.length} bytes`, 'maxCommandBytes', limits);
    }
    raw = parseJson(text);
    if (headerCount > limits.maxHeaders) throw tooLarge(`the record has ${headerCount} headers`, 'maxHeaders', limits);
    if (nestsDeeperThan(raw, limits.maxDepth)) throw tooLarge('the command nests too many levels', 'maxDepth', limits);
    return readEnvelope(raw, record.timestamp);
  } catch (error) {
    const errors =
      error instanceof Rejection ? error.errors : ([replyError('InvalidCommand', messageOf(error))] as const);
    return { errors, sender: salvageReturnAddress(raw) };
  }
}

export function encodeCommand(command: OutgoingCommand): string {
  const now = formatTimestamp(Date.now());
  return stringifyJson({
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
    meta_data: { created_at: now, ...command.metadata },
    data: command.data ?? {},
  });
}
