// The rows of a table, as spreadsheets and databases export it.
import { CsvError, type Options, parse } from 'csv-parse/sync';
import { messageOf, quote } from '../../protocol/text.js';
import { lineAt } from './split-objects.js';

export interface Row {
  readonly cells: readonly string[];
  /** As it is in the file, with its quotes. */
  readonly raw: string;
  /** For messages, such as `users.csv, line 3`. */
  readonly place: string;
}

export interface Table {
  /** The lines above the header, such as a title. */
  readonly above: readonly Row[];
  readonly header: Row;
  /** None is empty, and each has a cell for every column that has a name. */
  readonly rows: readonly Row[];
}

const SEPARATORS = [',', ';', '\t', '|'];
const MAX_TITLE_LINES = 100;
const MAX_HEADER_LENGTH = 16_384;
const LENIENT = { record_delimiter: ['\r\n', '\n', '\r'], relax_column_count: true };
/** The rule under the header and the count at the end, as psql and sqlcmd print them. */
const DECORATION = /^\s*(?:-{2}[-+,;|\s]*|\(\d+ rows?(?: affected)?\)\s*)$/;

/** The cells of the first row, or none if it cannot be read with this separator. */
function firstRowOf(text: string, delimiter: string, trim = true): string[] {
  try {
    return parse(text, { ...LENIENT, delimiter, trim, relax_quotes: true, to: 1 })[0] ?? [];
  } catch {
    return [];
  }
}

function parseRows(text: string, name: string, firstLine: number, options: Options): Row[] {
  const rows: Row[] = [];
  let line = firstLine;
  const add = ({ record: cells, raw }: { record: string[]; raw: string }): null => {
    const breaks = lineAt(cells.join(), Infinity) - 1;
    // With quotes that are not escaped, a cell over several lines may be rows that one of them has swallowed.
    if (breaks > 0 && options.relax_quotes) throw new CsvError('CSV_QUOTE_NOT_CLOSED', 'a quote is not closed');
    rows.push({ cells, raw, place: `${name}, line ${line}` });
    line += 1 + breaks;
    return null;
  };
  try {
    parse(text, { ...LENIENT, ...options, raw: true, on_record: add as unknown as Options['on_record'] });
    return rows;
  } catch (error) {
    const code = error instanceof CsvError ? error.code : '';
    // Many programs leave a quote inside a cell as it is, as in 5" disk.
    if (code === 'INVALID_OPENING_QUOTE') return parseRows(text, name, firstLine, { ...options, relax_quotes: true });
    const fault = code.includes('QUOTE')
      ? 'a quoted cell does not end where it should. Write a quote inside a cell as two'
      : messageOf(error);
    throw new Error(`${name}, line ${line}: ${fault}`);
  }
}

const widthOf = (cells: readonly string[]): number => cells.findLastIndex((cell) => cell.trim() !== '') + 1;

function rowsUnder(header: Row, rows: readonly Row[], delimiter: string): Row[] {
  const names = (row: Row): string => row.cells.map((cell) => cell.trim()).join();
  const [heading, width] = [names(header), widthOf(header.cells)];
  // Files that were joined repeat their header.
  const filled = rows.filter((row) => widthOf(row.cells) > 0 && !DECORATION.test(row.raw) && names(row) !== heading);
  for (const { cells, place } of filled) {
    if (cells.length >= width && widthOf(cells) <= header.cells.length) continue;
    const advice =
      cells.length < width ? 'Complete it or remove it' : `Put a cell that holds ${quote(delimiter)} in quotes`;
    throw new Error(`${place}: the header has ${width} columns, but this row has ${cells.length}. ${advice}`);
  }
  return filled;
}

/** The header is the first row that `isHeader` accepts, and it decides the separator. Undefined if there is none. */
export function splitRows(given: string, name: string, isHeader: (cells: string[]) => boolean): Table | undefined {
  // Files that were joined each have a byte-order mark, and Ctrl-Z ends a file from DOS.
  const text = given.replace(/^\ufeff/gm, '').replace(/\cZ\s*$/, '');
  const declared = /^"?sep=(.)"?[\r\n]/i.exec(text)?.[1];
  const titles: string[] = [];
  for (const { 0: line, index } of text.matchAll(/[^\r\n]*(?:\r\n?|\n|$)/g)) {
    const start = text.slice(index, index + MAX_HEADER_LENGTH);
    const delimiter = (declared ? [declared] : SEPARATORS).find((each) => isHeader(firstRowOf(start, each)));
    if (delimiter === undefined) {
      if (titles.push(line) > MAX_TITLE_LINES) break;
      continue;
    }
    // Space around the names shows that the cells are padded. Otherwise it is part of a cell.
    const trim = firstRowOf(start, delimiter, false).join() !== firstRowOf(start, delimiter).join();
    const [header, ...rows] = parseRows(text.slice(index), name, titles.length + 1, { delimiter, trim });
    const above = titles.map((raw, at) => ({
      cells: firstRowOf(raw, delimiter),
      raw,
      place: `${name}, line ${at + 1}`,
    }));
    return header && { above, header, rows: rowsUnder(header, rows, delimiter) };
  }
  return undefined;
}
