// Each of these reads one kind of flag. Commander puts the flag and its value before the message.

import { InvalidArgumentError } from 'commander';
import { MAX_TIMER_MS } from '../../async/time.js';
import { parseJson } from '../../codec/json/json.js';
import { MAX_DELAY_MS } from '../../definition/compose.js';
import { ADDRESS_PARTS, type PartialAddress } from '../../protocol/address.js';
import { MAX_ID_BYTES, readId } from '../../protocol/command-id.js';
import { isObject, type JsonObject } from '../../protocol/json-value.js';
import { parseRunAt } from '../../protocol/run-at.js';
import { messageOf } from '../../protocol/text.js';
import { parseTimestamp } from '../../protocol/timestamp.js';
import { isTopicName, TOPIC_NAME_RULE } from '../../protocol/topics.js';

const UNITS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
const DAY_MS = 86_400_000;

function refuse(rule: string): never {
  throw new InvalidArgumentError(`It must be ${rule}.`);
}

export function address(text: string): PartialAddress {
  const slashed = text.includes('/');
  const parts = text.split(slashed ? '/' : '.');
  if (parts.length < 2 || parts.length > (slashed ? ADDRESS_PARTS.length : 2) || parts.includes('')) {
    refuse(`domain.context, or up to six parts as ${ADDRESS_PARTS.join('/')}`);
  }
  return Object.fromEntries(parts.map((part, index) => [ADDRESS_PARTS[index], part])) as PartialAddress;
}

export function duration(text: string): number {
  const [, amount, unit = 'ms'] = /^(\d+(?:\.\d+)?)(ms|s|m|h)?$/.exec(text) ?? [];
  const ms = Math.round(Number(amount) * (UNITS[unit] ?? 1));
  return ms >= 1 && ms <= MAX_TIMER_MS ? ms : refuse('a time from 1 ms to 24 days, such as 500 (ms), 30s, 5m or 1h');
}

/** As `duration`, but it may be days long. */
export function delay(text: string): number {
  const [, amount, unit = 'ms'] = /^(\d+(?:\.\d+)?)(ms|s|m|h|d)?$/.exec(text) ?? [];
  const ms = Math.round(Number(amount) * (UNITS[unit] ?? DAY_MS));
  return ms <= MAX_DELAY_MS ? ms : refuse('a time such as 500 (ms), 30s, 5m, 1h or 3d');
}

export function time(text: string): Date {
  try {
    return new Date(parseRunAt(text, 'the time'));
  } catch {
    refuse('a time with its zone, such as 2026-12-21T10:15:00Z or 2026-12-21T11:15:00+01:00, or epoch milliseconds');
  }
}

/** Epoch milliseconds, from a date, a time with its zone, or how long ago it was. */
export function moment(text: string): number {
  const [, amount, unit = ''] = /^(\d{1,6}(?:\.\d+)?)(s|m|h|d)$/.exec(text) ?? [];
  if (amount !== undefined) return Date.now() - Math.round(Number(amount) * (UNITS[unit] ?? DAY_MS));
  try {
    return parseTimestamp(/^\d{4}-\d\d-\d\d$/.test(text) ? `${text}T00:00:00Z` : text);
  } catch {
    refuse('a time ago such as 30m, 2h or 7d, a day in UTC such as 2026-12-21, or a time such as 2026-12-21T10:15:00Z');
  }
}

export function count(text: string): number {
  return /^\d{1,15}$/.test(text) ? Number(text) : refuse('a whole number');
}

/** For a flag that may be repeated. */
export function another(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, text];
}

export function id(text: string): string {
  return readId(text) ?? refuse(`text of 1 to ${MAX_ID_BYTES} bytes`);
}

export function topic(text: string): string {
  return isTopicName(text) ? text : refuse(TOPIC_NAME_RULE);
}

export function consistency(text: string): 'eventual' | 'strong' | string[] {
  if (text === 'eventual' || text === 'strong') return text;
  const names = text.split(',').map((name) => name.trim());
  return names.includes('') ? refuse("eventual, strong, or subscriptions' names with commas between them") : names;
}

export function position(text: string): 'origin' | 'now' | number {
  if (text === 'origin' || text === 'now') return text;
  return /^\d{1,15}$/.test(text) ? Number(text) : refuse('origin, now or a position');
}

export function jsonObject(text: string): JsonObject {
  let value: unknown;
  try {
    value = parseJson(text);
  } catch (error) {
    refuse(`a JSON object, but ${messageOf(error)}`);
  }
  return isObject(value) ? value : refuse('a JSON object');
}
