import type { Header } from '../../broker/port.js';
import type { Envelope } from '../../protocol/envelope.js';
import type { JsonObject } from '../../protocol/json-value.js';
import { Rejection } from '../../protocol/rejection.js';
import { parseRunAt, RUN_AT, runAtOf } from '../../protocol/run-at.js';
import { formatTimestamp } from '../../protocol/timestamp.js';
import type { DecodedRecord } from '../decoded-record.js';
import { headerText } from './headers.js';

/** A delayed command's time, for senders that cannot set `meta_data`. It is the same on Kafka and over HTTP. */
export const RUN_AT_HEADER = 'behest-run-at';

/** Gives a command that was just decoded the header's time, unless it has its own. */
export function withRunAt(command: DecodedRecord['command'], header: string | undefined): DecodedRecord['command'] {
  if (!header || 'errors' in command || runAtOf(command) !== undefined) return command;
  try {
    return addMetadata(command, { [RUN_AT]: formatTimestamp(parseRunAt(header, `the header ${RUN_AT_HEADER}`)) });
  } catch (error) {
    if (!(error instanceof Rejection)) throw error;
    const { id, correlation_id, requestor, reply_to, reactor } = command;
    return { errors: error.errors, sender: { id, correlation_id, requestor, reply_to }, reactor };
  }
}

function addMetadata(command: Envelope, more: JsonObject): Envelope {
  // Large metadata in Avro is read anew each time, so that it is not kept in memory.
  const read = Object.getOwnPropertyDescriptor(command, 'meta_data')?.get;
  const property = read ? { get: () => ({ ...read(), ...more }) } : { value: { ...command.meta_data, ...more } };
  return Object.defineProperty(command, 'meta_data', property);
}

export function delayedByHeader(headers: readonly Header[], decoded: DecodedRecord): DecodedRecord {
  const header = headers.length > 0 ? headerText(headers, RUN_AT_HEADER) : undefined;
  return header ? { ...decoded, command: withRunAt(decoded.command, header) } : decoded;
}
