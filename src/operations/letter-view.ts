// What may be printed of a dead letter. It is built from the decoded command and never from the record's bytes, in
// which a bearer could be in any encoding. The same goes for sensitive fields.

import { withoutBearers } from './bearers.js';
import type { Letter } from './letter.js';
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

/** Text about a letter, without its command's bearers and sensitive values. */
export function shownText(letter: Letter, text: string): string {
  return letter.mask.text(withoutBearers(text, letter.bearers));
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
  return withoutBearers(summary, letter.bearers);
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
  return { ...summaryOf(letter), ...withoutBearers(rest, letter.bearers) };
}
