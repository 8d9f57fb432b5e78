// Which dead letters belong together: those of one request and reason whose messages differ only in ids and numbers.
import { createHash } from 'node:crypto';
import { isObject } from '../protocol/json-value.js';
import { shorten } from '../protocol/text.js';
import type { Letter } from './letter.js';
import { shownDetail, shownText } from './letter-view.js';

export interface LetterCause {
  /** The id of its group. It is made only of what may be shown. */
  readonly group: string;
  readonly request: string | null;
  readonly reason: string;
  /** The message in pieces. Those at odd places may differ within the group. */
  readonly pieces: readonly string[];
}

const MAX_LINE_LENGTH = 240;
const CAUSED_BY = '\ncaused by ';
/** Quoted text, or a word with the punctuation that ids, addresses, paths and times have inside them. */
const WORD = /(?<![\p{L}\p{N}])(["'`]).*?\1|-?[\p{L}\p{N}_]+(?:(?:[-.:/@+]+|,(?=\d))[\p{L}\p{N}_]+)*/gu;
/** A digit, an email address, a hexadecimal number that happens to have no digit, or letters of random case. */
const LOOKS_VARIABLE = /\p{N}|@|\b[a-f]{6,}\b|\b[A-F]{6,}\b|(?:[a-z]{1,2}[A-Z]+){4}/u;
const NAMING_FIELD = /(id|key|name|user|customer|account|sku|ref|reference|slug)s?$/i;

/** The texts in a command's data, each with whether its field names something. */
function textsOf(value: unknown, field = '', texts = new Map<string, boolean>(), depth = 0): Map<string, boolean> {
  if (typeof value === 'string') texts.set(value, texts.get(value) || NAMING_FIELD.test(field));
  else if (depth > 8) return texts;
  else if (Array.isArray(value)) for (const item of value) textsOf(item, field, texts, depth + 1);
  else if (isObject(value)) for (const [name, item] of Object.entries(value)) textsOf(item, name, texts, depth + 1);
  return texts;
}

/** The error's own message and that of the error at its root, since a wrapper such as "fetch failed" hides many causes. */
function messageOf(detail: string): string {
  const lineAt = (start: number): string => detail.slice(start).split('\n', 1)[0] ?? '';
  const root = detail.lastIndexOf(CAUSED_BY);
  return root === -1 ? lineAt(0) : `${lineAt(0)}, caused by ${lineAt(root + CAUSED_BY.length)}`;
}

function piecesOf(message: string, { command, id = '' }: Letter): string[] {
  const own = textsOf(command && !('errors' in command) ? command.data : undefined).set(id, true);
  const pieces: string[] = [];
  let [from, fixed] = [0, 0];
  for (const { 0: word, 1: quote, index } of message.matchAll(WORD)) {
    // Only the fixed text counts, so that ids of different lengths do not move the cut.
    if (fixed + index - from > MAX_LINE_LENGTH || pieces.length > MAX_LINE_LENGTH / 4) break;
    const isOwn = quote ? own.has(word.slice(1, -1)) : own.get(word) === true;
    if (!isOwn && !LOOKS_VARIABLE.test(word)) continue;
    pieces.push(message.slice(from, index), shorten(word, 60));
    fixed += index - from;
    from = index + word.length;
  }
  const isCut = pieces.length > MAX_LINE_LENGTH / 4;
  return [...pieces, isCut ? '…' : shorten(message.slice(from), Math.max(4, MAX_LINE_LENGTH - fixed))];
}

export function causeOfLetter(letter: Letter): LetterCause {
  const request = letter.request === undefined ? null : shorten(shownText(letter, letter.request), 200);
  const reason = shownText(letter, letter.reason);
  const pieces = piecesOf(messageOf(shownDetail(letter)), letter);
  const name = JSON.stringify([request, reason, pieces.filter((_, at) => at % 2 === 0)]);
  return { group: createHash('sha256').update(name).digest('hex').slice(0, 12), request, reason, pieces };
}
