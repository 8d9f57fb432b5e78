import { endOfString } from './json.js';

const MAX_MEMBER_LENGTH = 4096;
const MAX_MEMBERS = 64;

/**
 * The short members of a JSON object that is too large to parse: enough to tell its sender so. Takes one pass over
 * the text and builds nothing of the rest.
 */
export function skimObject(text: string): unknown {
  const members: string[] = [];
  let depth = 0;
  let start = 0;
  for (let at = 0; at < text.length && members.length < MAX_MEMBERS; at++) {
    const char = text[at];
    if (char === '"') {
      at = endOfString(text, at) - 1;
    } else if (char === '{' || char === '[') {
      if (depth++ === 0) start = at + 1;
    } else if ((char === ',' && depth === 1) || ((char === '}' || char === ']') && --depth === 0)) {
      if (at - start <= MAX_MEMBER_LENGTH) members.push(text.slice(start, at));
      start = at + 1;
    }
  }
  try {
    return JSON.parse(`{${members.join()}}`);
  } catch {
    return undefined;
  }
}
