import type { ComponentChildren, JSX } from 'preact';
import { whole } from '../format.js';

export interface Column<Row> {
  readonly title: string;
  /** `main` names the row and takes the spare width. At a phone's width it heads a card, with the others under it. */
  readonly kind?: 'main' | 'number' | 'text' | 'actions';
  cell(row: Row): ComponentChildren;
}

interface TableProps<Row> {
  readonly label: string;
  readonly rows: readonly Row[];
  /** Those that are false are left out. */
  readonly columns: readonly (Column<Row> | false)[];
  keyOf(row: Row): string;
}

/** More would make the page slow, and nobody would read them. */
const MOST_ROWS = 500;

export function Table<Row>({ label, rows, keyOf, ...props }: TableProps<Row>): JSX.Element {
  const columns = props.columns.filter((column) => column !== false);
  return (
    <div class="card">
      <table aria-label={label}>
        <thead>
          <tr>
            {columns.map(({ title, kind }) => (
              <th key={title} scope="col" class={kind}>
                <span class={kind === 'actions' ? 'unseen' : undefined}>{title}</span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.slice(0, MOST_ROWS).map((row) => (
            <tr key={keyOf(row)}>
              {columns.map(({ title, kind, cell }) => (
                <td key={title} class={kind} data-title={title}>
                  {cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      {rows.length > MOST_ROWS && (
        <p class="note">
          These are the first {MOST_ROWS} of {whole(rows.length)}.
        </p>
      )}
    </div>
  );
}
