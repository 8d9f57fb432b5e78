import { refusal } from './rejection.js';
import { quote } from './text.js';

const RFC_3339 = /^(\d{4})-(\d\d)-(\d\d)[Tt ](\d\d):(\d\d):(\d\d)(?:\.(\d{1,9}))?(?:([Zz])|([+-])(\d\d):?(\d\d))?$/;
const END_OF_YEAR_9999 = 253_402_300_799_999;
const DAYS_IN_MONTH = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
// Date.UTC reads the years 0 to 99 as 1900 to 1999, so it is given a year one calendar cycle later.
const MS_IN_400_YEARS = 146_097 * 86_400_000;

function invalid(value: unknown, problem: string): never {
  throw refusal('InvalidTimestamp', `timestamp ${quote(value)} ${problem}`);
}

function daysIn(year: number, month: number): number {
  const leap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  return month === 2 && leap ? 29 : (DAYS_IN_MONTH[month - 1] ?? 0);
}

/** Epoch milliseconds from RFC 3339 text or from epoch milliseconds. Throws a refusal that names the fault. */
export function parseTimestamp(value: unknown): number {
  if (typeof value === 'number') {
    return value >= 0 && value <= END_OF_YEAR_9999 ? Math.floor(value) : invalid(value, 'is not epoch milliseconds');
  }
  if (typeof value === 'bigint') invalid(value, 'is not epoch milliseconds');
  const parts = typeof value === 'string' ? RFC_3339.exec(value.trim()) : null;
  if (!parts) invalid(value, 'is neither RFC 3339, like 2026-12-21T10:15:00Z, nor a number of epoch milliseconds');
  if (!parts[8] && !parts[9]) invalid(value, 'has no zone: end it with Z or an offset like +01:00');
  const part = (index: number): number => Number(parts[index] ?? 0);
  if (part(3) < 1 || part(3) > daysIn(part(1), part(2))) invalid(value, 'names a day that does not exist');
  if (part(4) > 23 || part(5) > 59 || part(6) > 60) invalid(value, 'names a time that does not exist');
  if (part(10) > 23 || part(11) > 59) invalid(value, 'has an offset that does not exist');
  const fraction = Number((parts[7] ?? '').padEnd(3, '0').slice(0, 3));
  const offset = (part(10) * 60 + part(11)) * (parts[9] === '-' ? -60_000 : 60_000);
  return Date.UTC(part(1) + 400, part(2) - 1, part(3), part(4), part(5), part(6), fraction) - MS_IN_400_YEARS - offset;
}

let lastTime = Number.NaN;
let lastText = '';

/** Remembers its last answer, because a batch of commands shares a millisecond. */
export function formatTimestamp(time: number): string {
  if (time !== lastTime) {
    lastText = new Date(time).toISOString();
    lastTime = time;
  }
  return lastText;
}
