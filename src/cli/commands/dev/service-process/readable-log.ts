import type { JsonObject } from '../../../../protocol/json-value.js';
import { printable } from '../../../../protocol/text.js';
import { readableLine } from '../../../../telemetry/readable-line.js';
import { clockTime } from '../report.js';

/** The supervisor says these in its own words. */
const SAID_ALREADY = ['worker started', 'worker stopped'];
const NOT_THE_SERVICE = [/\(?node:/, /[\\/]node_modules[\\/]/];
const OWN_CODE = new URL('../../../..', import.meta.url).href;

const isOthersFrame = (line: string): boolean =>
  /^\s+at /.test(line) && (line.includes(OWN_CODE) || NOT_THE_SERVICE.some((pattern) => pattern.test(line)));

/** A log line as a developer wants it: in local time, and with a cause's stack on lines of its own, cut to their code. */
export function readableLog(json: string): string {
  const { cause, correlation_id, ...entry } = JSON.parse(json) as JsonObject;
  if (SAID_ALREADY.includes(String(entry.msg))) return '';
  const isText = typeof cause === 'string';
  const fields = {
    ...entry,
    // The line shows what follows the date.
    time: `${String(entry.time).slice(0, 11)}${clockTime(new Date())}`,
    correlation_id: correlation_id === entry.command_id ? undefined : correlation_id,
    cause: isText ? undefined : cause,
  };
  const stack = isText ? cause.split('\n').filter((line) => !isOthersFrame(line)) : [];
  const colour = process.stderr.isTTY && process.stderr.hasColors();
  return readableLine(JSON.stringify(fields), colour) + stack.map((line) => `         ${printable(line)}\n`).join('');
}
