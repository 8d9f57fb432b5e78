import type { Mask } from '../protocol/mask.js';
import { isError } from '../protocol/text.js';
import type { Logger } from './log.js';

const MAX_DEPTH = 20;

/** The plain data that a logger would write for `value`. */
function asLogged(value: unknown, above: readonly unknown[]): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (above.includes(value) || above.length > MAX_DEPTH) return '[Circular]';
  const inner = (item: unknown): unknown => asLogged(item, [...above, value]);
  if (Array.isArray(value)) return value.map(inner);
  if (!isError(value) && 'toJSON' in value && typeof value.toJSON === 'function') return inner(value.toJSON());
  const hidden = isError(value) && { type: value.name, message: value.message, stack: value.stack, cause: value.cause };
  return Object.fromEntries(Object.entries({ ...hidden, ...value }).map(([name, item]) => [name, inner(item)]));
}

/** A handler's log, for a command with sensitive fields. */
export function maskedLog(log: Logger, mask: Mask): Logger {
  const masked = (value: unknown): unknown => {
    try {
      return mask.value(asLogged(value, []));
    } catch {
      return '[unreadable]';
    }
  };
  const method =
    (level: 'debug' | 'info' | 'warn' | 'error') =>
    (first: unknown, ...rest: unknown[]): void =>
      Reflect.apply(log[level], log, [isError(first) ? { err: first } : first, ...rest].map(masked));
  return {
    debug: method('debug'),
    info: method('info'),
    warn: method('warn'),
    error: method('error'),
    child: (fields) => maskedLog(log.child(Object(masked(fields))), mask),
  };
}
