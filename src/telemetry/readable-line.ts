import { isObject, type JsonObject } from '../protocol/json-value.js';
import { printable } from '../protocol/text.js';

const COLOURS: Record<string, number> = { debug: 90, info: 32, warn: 33, error: 31 };

/** A JSON log line for people. Whatever senders wrote is escaped, so a terminal shows it and obeys none of it. */
export function readableLine(json: string, colour: boolean): string {
  const {
    level,
    time,
    msg = '',
    pid: _pid,
    hostname: _hostname,
    err,
    stack,
    ...fields
  } = JSON.parse(json) as JsonObject;
  const paint = (code: number, text: string): string => (colour ? `\x1b[${code}m${text}\x1b[0m` : text);
  const pairs = Object.entries(fields).map(([name, value]) => ` ${name}=${JSON.stringify(value)}`);
  const trace = stack ?? (isObject(err) ? err.stack : err);
  const traceLines = trace === undefined ? [] : String(trace).split('\n');
  return [
    `${paint(90, String(time).slice(11, 23))} ${paint(COLOURS[String(level)] ?? 0, String(level).padEnd(5))} `,
    printable(String(msg)),
    paint(90, printable(pairs.join(''))),
    ...traceLines.map((line) => `\n    ${printable(line)}`),
    '\n',
  ].join('');
}
