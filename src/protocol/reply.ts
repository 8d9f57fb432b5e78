import { hash } from 'node:crypto';
import { type Address, sameAddress } from './address.js';
import type { ReturnAddress } from './envelope.js';
import { isObject, type JsonObject, jsonString } from './json-value.js';
import { NOT_YET_CONSISTENT, type Outcome, succeeded } from './outcome.js';
import type { ReplyError } from './rejection.js';
import { formatTimestamp } from './timestamp.js';

/** A reply as it is on the wire. */
export interface ReplyEnvelope {
  /** The version of the wire format. */
  readonly schema: 1;
  /** The reply's own id. Every reply from one outcome has the same id. */
  readonly id: string;
  /** The correlation id of the command. */
  readonly correlation_id: string;
  /** The id of the command that this answers. */
  readonly causation_id: string;
  /** When the command was decided, as RFC 3339 text. */
  readonly timestamp: string;
  /** The address of the service that answered. */
  readonly reactor: Address;
  /** The sender's address, repeated from the command. Null if the command had none. */
  readonly requestor: Address | null;
  /** Has `created_at`, and also `consistency: 'timeout'` if the wait for subscriptions ran out. */
  readonly meta_data: Readonly<JsonObject>;
  /** The handler's result, or null if the command did not succeed. */
  readonly data: unknown;
  /** How the reply travelled: `http` over HTTP, and otherwise `kafka`. */
  readonly response_to: string;
  /** The status: 201 or 202 for a success, and otherwise that of the first error. */
  readonly response: number;
  /** Why the command was refused or failed. Empty for a success. */
  readonly errors: readonly ReplyError[];
}

export type ReplyFormat = 'bare' | 'event';

const DASH = 0x2d;
const EIGHT = 0x38;

/** A version 8 UUID that is the same for the same `seed`. Replies to stored outcomes depend on it. */
export function derivedId(seed: string): string {
  const hex = hash('sha256', seed);
  const at = (index: number): number => hex.charCodeAt(index);
  // In one piece: slices and joins would leave a dozen objects behind for each reply.
  // biome-ignore format: a line for each group
  return String.fromCharCode(
    at(0), at(1), at(2), at(3), at(4), at(5), at(6), at(7), DASH,
    at(8), at(9), at(10), at(11), DASH,
    EIGHT, at(13), at(14), at(15), DASH,
    EIGHT, at(17), at(18), at(19), DASH,
    at(20), at(21), at(22), at(23), at(24), at(25), at(26), at(27), at(28), at(29), at(30), at(31),
  );
}

/** What a reply has around its outcome's body, and what that was written for. */
interface Frame extends Pick<Outcome, 'time' | 'status'> {
  readonly requestor: Address | null;
  readonly before: string;
  readonly after: string;
}

function head(id: string, to: ReturnAddress): string {
  return `{"schema":1,"id":"${id}","correlation_id":${jsonString(to.correlation_id)},"causation_id":${jsonString(to.id)}`;
}

/** Writes one service's replies. The text is put together by hand so that a stored result is never parsed. */
export class ReplyWriter {
  readonly #identity: Address;
  readonly #reactor: string;
  #frame: Frame | undefined;

  constructor(identity: Address) {
    this.#identity = identity;
    this.#reactor = JSON.stringify(identity);
  }

  bare(id: string, to: ReturnAddress, outcome: Outcome): string {
    const { before, after } = this.#frameFor(to.requestor, outcome);
    return `${head(id, to)}${before}${outcome.body}${after}`;
  }

  /** What parsing `bare` would give. `body` is the outcome's, parsed. */
  parsed(id: string, to: ReturnAddress, outcome: Outcome, body: unknown): ReplyEnvelope {
    const time = formatTimestamp(outcome.time);
    const ok = succeeded(outcome);
    return {
      schema: 1,
      id,
      correlation_id: to.correlation_id,
      causation_id: to.id,
      timestamp: time,
      reactor: { ...this.#identity },
      requestor: to.requestor && { ...to.requestor },
      meta_data:
        outcome.status === NOT_YET_CONSISTENT ? { created_at: time, consistency: 'timeout' } : { created_at: time },
      data: ok ? body : null,
      response_to: 'kafka',
      response: outcome.status,
      errors: ok ? [] : (body as ReplyError[]),
    };
  }

  /** The reply inside a `command_response_created` event, as F-Command's parser expects it. */
  event(id: string, to: ReturnAddress, outcome: Outcome): string {
    const time = formatTimestamp(outcome.time);
    const wrapped = `{"data":{"type":"commands","id":"${id}","attributes":{"response":${this.bare(id, to, outcome)}}}}`;
    return (
      `${head(id, to)},"timestamp":"${time}","event":"command_response_created",${this.#reactor.slice(1, -1)},` +
      `"meta_data":{"created_at":"${time}"},"key_data":{"command_id":${JSON.stringify(to.id)}},` +
      `"domain_data":{"response":${wrapped}}}`
    );
  }

  get eventKey(): string {
    return `${this.#identity.zone},${this.#identity.bucket}`;
  }

  /** A batch of commands mostly shares one. */
  #frameFor(requestor: Address | null, outcome: Outcome): Frame {
    const { time, status } = outcome;
    const last = this.#frame;
    if (last?.time === time && last.status === status && sameAddress(last.requestor, requestor)) return last;
    const at = formatTimestamp(time);
    const late = status === NOT_YET_CONSISTENT ? ',"consistency":"timeout"' : '';
    const start =
      `,"timestamp":"${at}","reactor":${this.#reactor},"requestor":${JSON.stringify(requestor)},` +
      `"meta_data":{"created_at":"${at}"${late}},"data":`;
    const end = `,"response_to":"kafka","response":${status},"errors":`;
    const [before, after] = succeeded(outcome) ? [start, `${end}[]}`] : [`${start}null${end}`, '}'];
    this.#frame = { time, status, requestor: requestor && { ...requestor }, before, after };
    return this.#frame;
  }
}

function child(value: unknown, key: string): unknown {
  return isObject(value) ? value[key] : undefined;
}

function statusOf(value: unknown): number | undefined {
  const status = typeof value === 'string' ? Number(value) : value;
  return typeof status === 'number' && Number.isInteger(status) && status >= 100 ? status : undefined;
}

function readError(raw: unknown, outerStatus: number): ReplyError {
  const text = (key: string): string => {
    const value = child(raw, key);
    return typeof value === 'string' ? value : '';
  };
  const error = { status: statusOf(child(raw, 'status')) ?? outerStatus, title: text('title'), detail: text('detail') };
  return text('field') === '' ? error : { ...error, field: text('field') };
}

/** Finds the reply in parsed JSON, bare or in any of F-Command's wrappings. */
export function readReply(raw: unknown): ReplyEnvelope | undefined {
  const inEvent = child(child(raw, 'domain_data'), 'response') ?? raw;
  const attributes = child(child(inEvent, 'data'), 'attributes');
  for (const reply of [inEvent, attributes, child(attributes, 'response')]) {
    const response = statusOf(child(reply, 'response'));
    if (response === undefined || !isObject(reply) || typeof reply.causation_id !== 'string') continue;
    const errors = Array.isArray(reply.errors) ? reply.errors.map((error) => readError(error, response)) : [];
    return { ...(reply as unknown as ReplyEnvelope), data: reply.data ?? null, response, errors };
  }
  return undefined;
}
