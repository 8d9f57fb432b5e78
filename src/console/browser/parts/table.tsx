import type { ComponentChildren, JSX } from 'preact';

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
          {rows.map((row) => (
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
    </div>
  );
}
