// What may be printed of a dead letter. It is built from the decoded command and never from the record's bytes, in
// which a bearer could be in any encoding. The same goes for sensitive fields.

import { isObject } from '../protocol/json-value.js';
import { withoutBearer } from '../telemetry/cause.js';
import type { Letter } from './letters.js';
import { timeText } from './time-text.js';

export interface LetterSummary {
  readonly place: string;
  readonly failed_at: string;
  readonly reason: string;
  readonly id: string | null;
  readonly request: string | null;
  readonly attempts: number;
  readonly detail: string;
  readonly truncated: string | null;
}

export interface LetterView extends LetterSummary {
  readonly source: { readonly topic: string; readonly partition: number; readonly offset: number };
  readonly bytes: number;
  /** Only their names: any header may hold a credential. */
  readonly headers: readonly string[];
  readonly key: string | null;
  /** The envelope, or null if it cannot be read. */
  readonly command: Readonly<Record<string, unknown>> | null;
}

const REDACTED = '[redacted]';
/** Data may wrap another envelope, or repeat the headers of an HTTP request. */
const BEARER_FIELD = /^(authentication_?bearer|authorization)$/i;

/** With or without its scheme. */
function withoutItsBearer({ command }: Pick<Letter, 'command'>, text: string): string {
  if (!command || 'errors' in command) return text;
  const token = command.authentication_bearer.replace(/^bearer +/i, '');
  return withoutBearer(text, { ...command, authentication_bearer: token });
}

/** Text about a letter, without its command's bearer and sensitive values. */
export function shownText(letter: Letter, text: string): string {
  return letter.mask.text(withoutItsBearer(letter, text));
}

/** Any JSON about a command, without that command's bearer or any other. */
export function withoutBearers(value: unknown, letter: Pick<Letter, 'command'>): unknown {
  if (typeof value === 'string') return withoutItsBearer(letter, value);
  if (value instanceof Uint8Array) return `[${value.length} bytes]`;
  if (Array.isArray(value)) return value.map((item) => withoutBearers(item, letter));
  if (!isObject(value) || value instanceof Date) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [
      withoutItsBearer(letter, key),
      item && BEARER_FIELD.test(key) ? REDACTED : withoutBearers(item, letter),
    ]),
  );
}

/** A header has the line ends of a stack escaped. */
export const shownDetail = (letter: Letter): string => shownText(letter, letter.detail.replaceAll('\\u000a', '\n'));

export function summaryOf(letter: Letter): LetterSummary {
  const { place, reason, id = null, request = null, attempts, truncated = null } = letter;
  const detail = shownDetail(letter);
  const summary = {
    place,
    failed_at: timeText(letter.failedAt),
    reason,
    id,
    request,
    attempts,
    detail,
    truncated,
  };
  return withoutBearers(summary, letter) as LetterSummary;
}

export function viewOf(letter: Letter): LetterView {
  const { topic, partition, offset, key, value, headers } = letter.original;
  const command = letter.command && !('errors' in letter.command) ? letter.command : undefined;
  const rest = {
    source: { topic, partition, offset },
    bytes: value?.length ?? 0,
    headers: headers.map(([name]) => String(name)),
    // Without the command its bearer is not known, and so cannot be cut out of the key.
    key: command && key ? shownText(letter, key.toString()) : null,
    command: command
      ? {
          ...command,
          meta_data: letter.mask.value(command.meta_data),
          data: letter.mask.data(),
          timestamp: timeText(command.timestamp),
          authentication_bearer: command.authentication_bearer,
        }
      : null,
  };
  return { ...summaryOf(letter), ...(withoutBearers(rest, letter) as typeof rest) };
}
