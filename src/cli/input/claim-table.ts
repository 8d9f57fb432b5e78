import type { JsonObject } from '../../protocol/json-value.js';
import { quote } from '../../protocol/text.js';
import { keyOf, keysOf } from './claim-entry.js';
import type { Entry } from './split-objects.js';
import { type Row, splitRows } from './split-rows.js';

/** How databases write a null. In quotes it is text. */
const NULLS = ['NULL', '\\N'];
/** How a spreadsheet shows a long number, whose other digits are then lost. */
const ROUNDED = /^\d(?:[.,]\d+)?E\+\d+$/;

function cellOf(key: string | undefined, cell: string, { raw, place }: Row): string | number | boolean | undefined {
  // Exports write ="007" to keep a spreadsheet from taking it for a number.
  const text = /^="([^"]*)"$/.exec(cell)?.[1] ?? (key === 'value' || key === 'scope' ? cell : cell.trim());
  const isBare = (): boolean => !raw.includes(`"${cell}"`) && text === cell;
  const isNull = NULLS.includes(text) && isBare();
  if (key === 'value' && text.trim() === '')
    throw new Error(`${place}: the value is empty. Fill it in, or remove the row`);
  if (key === 'value' && isNull)
    throw new Error(`${place}: the value ${text} may stand for no value. Remove the row, or put the text in quotes`);
  if (key !== undefined && key !== 'ttlMs' && ROUNDED.test(text) && isBare()) {
    throw new Error(
      `${place}: the ${key} ${text} looks like a number that a spreadsheet has rounded. Export the column as text, or put the text in quotes`,
    );
  }
  if (text === '' || isNull) return undefined;
  if (key === 'ignoreCase' && /^(?:t|true|y|yes|1)$/i.test(text)) return true;
  if (key === 'ignoreCase' && /^(?:f|false|n|no|0)$/i.test(text)) return false;
  if (key === 'ttlMs' && ROUNDED.test(text)) return Number(text.replace(',', '.'));
  // A column of whole numbers with gaps often gets a fraction. Three zeros may be thousands.
  return key === 'ttlMs' ? text.replace(/(?<=^\d+)[.,]00?$/, '') : text;
}

const isHeader = (cells: string[]): boolean =>
  ['field', 'value'].every((key) => cells.some((cell) => keyOf(cell) === key));

/** Each row of a table of claims, as the object that a JSON file would have for it. */
export function claimRows(text: string, name: string): Entry[] {
  const table = splitRows(text, name, isHeader);
  if (!table) {
    const [first = ''] = /\S[^\r\n]*/.exec(text) ?? [];
    throw new Error(
      `${name} is not JSON, and has no header with the columns field and value: it starts with ${quote(first)}. Name the columns, as in field,value,owner`,
    );
  }
  const { above, header, rows } = table;
  const names = header.cells.map((cell, column) => cell.trim() || `column ${column + 1}`);
  const keys = keysOf(names, header.place);
  const fieldOf = ({ cells }: Row): string | undefined => cells[keys.indexOf('field')]?.trim();
  const fields = new Set(rows.map(fieldOf));
  // Sorting a sheet can move its header down. Unlike a claim, a title has spaces or leaves cells empty.
  const fillsColumns = ({ cells }: Row): boolean =>
    names.length > 2 && cells.filter((cell) => /^\S+$/.test(cell)).length === names.length;
  const stray = above.find(
    (row) => fillsColumns(row) || (row.cells[keys.indexOf('value')] && fields.has(fieldOf(row))),
  );
  if (stray) throw new Error(`${stray.place}: this looks like a claim, but is above the header. Move it or remove it`);
  if (rows.length === 0) throw new Error(`${name} has a header, but no rows`);

  return rows.map((row) => {
    const cells = names.map((column, at) => [column, cellOf(keys[at], row.cells[at] ?? '', row)] as const);
    // A separator at the end of each line makes a column with no name and nothing in it.
    const named = cells.filter(([, cell], at) => cell !== undefined || header.cells[at]?.trim());
    return { object: Object.fromEntries(named) as JsonObject, place: row.place };
  });
}
