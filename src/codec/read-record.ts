import type { IncomingRecord } from '../broker/port.js';
import { readEnvelope } from '../protocol/read-envelope.js';
import type { Limits } from '../settings/limits.js';
import type { DecodedRecord } from './decoded-record.js';
import { delayedByHeader } from './headers/run-at.js';
import { isFromHeaderSender, readHeaderCommand } from './headers/senders.js';
import { parseJson } from './json/json.js';
import { type HandlersByRequest, readValue, type ValueReader } from './json/wrappers/read-value.js';

const ENVELOPES: ValueReader = { read: readEnvelope, parse: parseJson };

const hasValue = (record: IncomingRecord): record is IncomingRecord & { readonly value: Buffer } => !!record.value;

/** Reads a record by whichever convention it follows. Undefined for a tombstone. */
export function readRecord(
  record: IncomingRecord,
  limits: Limits,
  requests: HandlersByRequest,
): DecodedRecord | undefined {
  if (isFromHeaderSender(record, requests))
    return delayedByHeader(record.headers, readHeaderCommand(record, limits, requests));
  return hasValue(record)
    ? delayedByHeader(record.headers, { command: readValue(record, limits, requests, ENVELOPES) })
    : undefined;
}
