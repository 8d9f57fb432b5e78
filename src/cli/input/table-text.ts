// A table's bytes as text. Unlike JSON, a table may be in any encoding, and most do not say which.
import { isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { quote } from '../../protocol/text.js';
import { lineAt } from './split-objects.js';

export interface TableText {
  readonly text: string;
  /** Set if the encoding had to be assumed. */
  readonly warning?: string;
}

const ADVICE = 'Save it as UTF-8, or name its encoding, as in --encoding windows-1250';

/**
 * What other code pages look like when they are read as Windows-1252: signs that Western names lack, a capital inside
 * a word, or several accents in a row.
 */
const NOT_WESTERN = /[^\t\n\r\cZ -~À-ÖØ-öø-ÿ\u00a0€£°«»‘’“”–—…œš]|£\p{L}|\p{Ll}[À-Þ]|[À-ÿ]{3}|[Â-Ã][^\0-~À-ÿ]/u;

/** From a byte-order mark, or from the zeros that UTF-16 puts beside each ASCII character. */
function evidentEncoding(bytes: Buffer): string | undefined {
  const start = bytes.toString('hex', 0, 4);
  if (start.startsWith('efbbbf')) return 'utf-8';
  if (/^fffe|^..00..00/.test(start)) return 'utf-16le';
  if (/^feff|^00..00/.test(start)) return 'utf-16be';
  return isUtf8(bytes) ? 'utf-8' : undefined;
}

function decoderFor(encoding: string): TextDecoder {
  try {
    return new TextDecoder(encoding);
  } catch {
    throw new Error(`there is no encoding ${quote(encoding)}: give one such as windows-1252, macintosh or shift_jis`);
  }
}

function decode(bytes: Buffer, name: string, encoding: string): string {
  const decoder = decoderFor(encoding);
  // Without `stream`, some releases of Node read Windows-1252 as Latin-1: https://github.com/nodejs/node/issues/56542
  const text = decoder.decode(bytes, { stream: true }) + decoder.decode();
  // A replacement character that was in the file already marks a value that an earlier conversion has damaged.
  const bad = text.search(/[\ufffd\0]/);
  if (bad < 0) return text;
  const fault = text[bad] === '\0' ? 'has a zero byte' : `is not valid ${decoder.encoding.toUpperCase()} text`;
  throw new Error(`${name}, line ${lineAt(text, bad)}: this ${fault}. ${ADVICE}`);
}

export function tableText(bytes: Buffer, name: string, encoding?: string): TableText {
  if (/^(?:504b0304|d0cf11e0)/.test(bytes.toString('hex', 0, 4)))
    throw new Error(`${name} is a workbook or an archive: save its sheet as CSV`);
  const known = encoding ?? evidentEncoding(bytes);
  if (known !== undefined) return { text: decode(bytes, name, known) };

  const text = decode(bytes, name, 'windows-1252');
  const odd = text.search(NOT_WESTERN);
  if (odd >= 0)
    throw new Error(
      `${name}, line ${lineAt(text, odd)}: this is not UTF-8, and its encoding cannot be told. ${ADVICE}`,
    );
  const accent = text.search(/[^\0-~]/);
  const word = /[\p{L}’]*[^\0-~][\p{L}’]*/u.exec(text.slice(Math.max(0, accent - 40), accent + 40))?.[0];
  const warning = `${name} is not UTF-8, and is read as Windows-1252, which gives ${quote(word)} on line ${lineAt(text, accent)}. If that is wrong, name its encoding with --encoding`;
  return { text, warning };
}
