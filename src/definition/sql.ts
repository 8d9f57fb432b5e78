/** Runs SQL in PostgreSQL. It is the type of `ctx.tx`, and of a query's `ctx.db`. */
export interface Sql {
  /**
   * Runs a statement, as the `pg` package does. Pass values in `values`, and refer to them as `$1`, `$2` and so on.
   * Nothing checks that the rows have the type `Row`.
   */
  query<Row = Record<string, unknown>>(
    text: string,
    values?: readonly unknown[],
  ): Promise<{
    /** The rows that the statement returned. */
    readonly rows: Row[];
    /** How many rows the statement returned or changed. Null for a statement that has no count. */
    readonly rowCount: number | null;
  }>;
}
