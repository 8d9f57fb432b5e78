const WHOLE = new Intl.NumberFormat('en');
const COMPACT = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 });
const LIST = new Intl.ListFormat('en-GB');
const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
] as const;

export const whole = (count: number): string => WHOLE.format(count);
export const compact = (count: number): string => COMPACT.format(count);
export const listed = (items: readonly string[]): string => LIST.format(items);
export const counted = (count: number, noun: string): string => `${whole(count)} ${noun}${count === 1 ? '' : 's'}`;
export const firstLine = (text: string): string => text.split('\n', 1)[0] ?? '';
export const sum = (counts: readonly number[]): number => counts.reduce((total, count) => total + count, 0);

/** As in `90 ms` or `1.5 h`. */
export function duration(ms: number): string {
  const [unit, size] = UNITS.find(([, least]) => ms >= least) ?? ['ms', 1];
  return `${whole(Number((ms / size).toFixed(size === 1 || ms / size >= 10 ? 0 : 1)))}\u00a0${unit}`;
}

/** As in `5 min ago` or `in 3 d`. */
export function fromNow(time: number, now: number): string {
  const ms = Math.abs(time - now);
  const [unit, size] = UNITS.find(([, least]) => ms >= least) ?? [];
  if (!size) return time > now ? 'in a moment' : 'just now';
  const length = `${whole(Math.round(ms / size))}\u00a0${unit}`;
  return time > now ? `in ${length}` : `${length} ago`;
}

/** In UTC, as the logs and the command line have it. */
export const exactTime = (time: string): string => time.replace('T', ' ').replace(/(\.\d+)?Z$/, ' UTC');

/** The server's messages are written to follow a colon. One that starts with a name is left as it is. */
export function sentence(text: string): string {
  const start = /^(the|an?|no|it|its|this|there|more|cannot|within) /.test(text) ? text[0]?.toUpperCase() : text[0];
  const rest = text.slice(1).replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, exactTime);
  return `${start ?? ''}${rest}${/[.!?]$/.test(text) ? '' : '.'}`;
}

/** Spells out the characters that would hide themselves or reorder their neighbours. */
export function visible(text: string): string {
  return text.replace(
    /(?![\n\t\u200c\u200d])[\p{Cc}\p{Cf}]/gu,
    (char) => `\\u${char.codePointAt(0)?.toString(16).padStart(4, '0')}`,
  );
}
