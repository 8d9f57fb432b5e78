import { refusal } from './rejection.js';
import { rememberLast } from './remember.js';
import { quote } from './text.js';

const RFC_3339 = /^\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(?:\.\d{1,9})?(?:[Zz]|[+-]\d\d:?\d\d)?$/;
const SECONDS_END = 19;
const ZERO = 0x30;
const END_OF_YEAR_9999 = 253_402_300_799_999;
const DAYS_IN_MONTH = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
// Date.UTC reads the years 0 to 99 as 1900 to 1999, so it is given a year one calendar cycle later.
const MS_IN_400_YEARS = 146_097 * 86_400_000;

function invalid(name: string, value: unknown, problem: string): never {
  throw refusal('InvalidTimestamp', `${name} ${quote(value)} ${problem}`);
}

function daysIn(year: number, month: number): number {
  const leap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  return month === 2 && leap ? 29 : (DAYS_IN_MONTH[month - 1] ?? 0);
}

const digitAt = (text: string, at: number): number => text.charCodeAt(at) - ZERO;
const pairAt = (text: string, at: number): number => digitAt(text, at) * 10 + digitAt(text, at + 1);

/** Where the fraction of a second ends, if there is one, and the zone begins. */
function zoneStart(text: string): number {
  if (text[SECONDS_END] !== '.') return SECONDS_END;
  let at = SECONDS_END + 1;
  while (digitAt(text, at) >= 0 && digitAt(text, at) <= 9) at++;
  return at;
}

/** Epoch milliseconds from RFC 3339 text or from epoch milliseconds. Throws a refusal that names the fault. */
export function parseTimestamp(value: unknown, name = 'timestamp'): number {
  if (typeof value === 'number') {
    return value >= 0 && value <= END_OF_YEAR_9999
      ? Math.floor(value)
      : invalid(name, value, 'is not epoch milliseconds');
  }
  if (typeof value === 'bigint') invalid(name, value, 'is not epoch milliseconds');
  const text = typeof value === 'string' ? value.trim() : '';
  if (!RFC_3339.test(text))
    invalid(name, value, 'is neither RFC 3339, like 2026-12-21T10:15:00Z, nor a number of epoch milliseconds');
  const zone = zoneStart(text);
  if (zone === text.length) invalid(name, value, 'has no zone: end it with Z or an offset like +01:00');

  const year = pairAt(text, 0) * 100 + pairAt(text, 2);
  const month = pairAt(text, 5);
  const day = pairAt(text, 8);
  if (day < 1 || day > daysIn(year, month)) invalid(name, value, 'names a day that does not exist');
  const hour = pairAt(text, 11);
  const minute = pairAt(text, 14);
  const second = pairAt(text, 17);
  if (hour > 23 || minute > 59 || second > 60) invalid(name, value, 'names a time that does not exist');
  let ms = 0;
  for (let at = SECONDS_END + 1; at <= SECONDS_END + 3; at++) ms = ms * 10 + (at < zone ? digitAt(text, at) : 0);
  const local = Date.UTC(year + 400, month - 1, day, hour, minute, second, ms) - MS_IN_400_YEARS;
  if (zone === text.length - 1) return local;

  const hours = pairAt(text, zone + 1);
  const minutes = pairAt(text, text.length - 2);
  if (hours > 23 || minutes > 59) invalid(name, value, 'has an offset that does not exist');
  return local - (hours * 60 + minutes) * (text[zone] === '-' ? -60_000 : 60_000);
}

/** A batch of commands shares a millisecond. */
export const formatTimestamp = rememberLast((time: number): string => new Date(time).toISOString());
