import pg from 'pg';
import utils from 'pg/lib/utils.js';

/** Its values are already in the form that is sent, so the caller may change its own. */
export interface BatchedStatement {
  readonly text: string;
  readonly values: (string | Buffer | null)[];
}

/** Undefined unless it has values. The server then takes only one statement, and none that could end the transaction. */
export function asBatched(text: unknown, values: unknown): BatchedStatement | undefined {
  if (typeof text !== 'string' || !Array.isArray(values) || values.length === 0) return undefined;
  try {
    return { text, values: values.map((value) => utils.prepareValue(value)) };
  } catch {
    // By itself it fails with the same error, and alone.
    return undefined;
  }
}

class BatchQuery extends (pg.Query as unknown as new (config: object, callback: unknown) => pg.Query) {
  readonly #statements: readonly BatchedStatement[];

  constructor(
    statements: readonly BatchedStatement[],
    callback: (error: Error | null, result: pg.QueryResult) => void,
  ) {
    super({ ...statements[0] }, callback);
    this.#statements = statements;
  }

  /** pg calls this to send a query that has values. */
  prepare(connection: pg.Connection): void {
    for (const [index, { text, values }] of this.#statements.entries()) {
      // The unnamed statement lasts until the next is parsed, so a repeated one is prepared and leaves nothing behind.
      if (text !== this.#statements[index - 1]?.text) connection.parse({ name: '', text, types: [] }, true);
      connection.bind({ values }, true);
      connection.describe({ type: 'P', name: '' }, true);
      connection.execute(null, true);
    }
    connection.sync();
  }
}

/** Runs statements in order, in one round trip, and gives each one's result. The first failure skips the rest. */
export function queryBatch(client: pg.ClientBase, statements: readonly BatchedStatement[]): Promise<pg.QueryResult[]> {
  return new Promise((resolve, reject) => {
    client.query(new BatchQuery(statements, (error, results) => (error ? reject(error) : resolve([results].flat()))));
  });
}
