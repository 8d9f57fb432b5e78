import type { JsonObject } from './json-value.js';
import { parseTimestamp } from './timestamp.js';

/** The member of `meta_data` that holds a delayed command's time. */
export const RUN_AT = 'behest_run_at';

/** A serializer that renames an envelope's keys may rename this one too. */
export const RUN_AT_SPELLINGS: readonly string[] = [RUN_AT, 'behestRunAt', 'BehestRunAt'];

/** Epoch milliseconds. Throws a refusal that calls the value `name`. */
export function parseRunAt(value: unknown, name: string): number {
  // Headers, and the metadata of many senders, can hold only text.
  if (typeof value === 'string' && /^\s*\d+\s*$/.test(value)) return parseTimestamp(Number(value), name);
  return parseTimestamp(value instanceof Date ? value.getTime() : value, name);
}

/** The time in an envelope's `meta_data`, if it has one. Throws a refusal if it cannot be read. */
export function runAtIn(metadata: Readonly<JsonObject>): number | undefined {
  const value = metadata.behest_run_at ?? metadata.behestRunAt ?? metadata.BehestRunAt ?? '';
  return value === '' ? undefined : parseRunAt(value, `meta_data.${RUN_AT}`);
}

/**
 * When a delayed command is due, in epoch milliseconds. The time may be in the past. It never throws, since decoding
 * refuses a time that cannot be read, and copies one from a header into `meta_data`.
 */
export function runAtOf(command: { readonly meta_data: Readonly<JsonObject> }): number | undefined {
  return runAtIn(command.meta_data);
}
