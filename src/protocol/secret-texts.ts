import { REDACTED } from './issues.js';

/** Anything shorter cannot be told from the words and numbers around it. */
const MIN_LENGTH = 3;
/** A value is found by this much of its start, so it is found also where a message has cut it short. */
const START_LENGTH = 12;
/** Bounds the work on very many values with one start. Past it, the rest of the text is hidden. */
const MAX_ALIKE = 64;
const WORD = /[\p{L}\p{N}]/u;

/** Lower case of the same length, so that a place in it is a place in the text. */
const fold = (text: string): string => text.replaceAll('İ', 'i').toLowerCase().replaceAll('ς', 'σ');
export const withoutSeparators = (text: string): string => text.replace(/[ -]/g, '');

/** The ways in which programs usually quote a value. */
function spellingsOf(value: string): string[] {
  const inJson = JSON.stringify(value).slice(1, -1);
  const inHeader = value.replace(/\p{Cc}/gu, (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, '0')}`);
  return [value, value.trim(), withoutSeparators(value), inJson, inHeader, encodeURIComponent(value.toWellFormed())];
}

function sharedLength(text: string, at: number, secret: string): number {
  let length = 0;
  while (length < secret.length && text[at + length] === secret[length]) length++;
  return length;
}

/** Values to remove from text, in any letter case. The work grows with the text, and not with their number. */
export class SecretTexts {
  readonly #byStart = new Map<string, Set<string>>();
  readonly #startLengths = new Set<number>();

  add(value: string): void {
    for (const secret of spellingsOf(value).map(fold)) {
      if (secret.trim().length < MIN_LENGTH) continue;
      const start = secret.slice(0, START_LENGTH);
      this.#byStart.set(start, (this.#byStart.get(start) ?? new Set<string>()).add(secret));
      this.#startLengths.add(start.length);
    }
  }

  removeFrom(text: string): string {
    if (this.#byStart.size === 0) return text;
    const folded = fold(text);
    let result = '';
    let copied = 0;
    for (let at = 0; at < text.length && copied < text.length; at++) {
      // A text may be masked twice: by the worker, and again when it is shown.
      if (text.startsWith(REDACTED, at)) at += REDACTED.length - 1;
      else {
        const end = at + this.#lengthAt(folded, at);
        if (end === at || end <= copied) continue;
        // One that overlaps the last only lengthens it.
        if (at >= copied) result += text.slice(copied, at) + REDACTED;
        copied = end;
      }
    }
    return result + text.slice(copied);
  }

  #lengthAt(text: string, at: number): number {
    let longest = 0;
    for (const length of this.#startLengths) {
      const alike = at + length <= text.length && this.#byStart.get(text.slice(at, at + length));
      if (!alike) continue;
      if (length === MIN_LENGTH && WORD.test((text[at - 1] ?? '') + (text[at + length] ?? ''))) continue;
      if (alike.size > MAX_ALIKE) return text.length - at;
      for (const secret of alike) longest = Math.max(longest, sharedLength(text, at, secret));
    }
    return longest;
  }
}
