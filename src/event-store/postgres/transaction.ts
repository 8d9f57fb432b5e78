import pg from 'pg';
import type { Sql } from '../../protocol/sql.js';
import type { CheckpointName, Commit, Committed, Transaction } from '../port.js';
import { commitTogether } from './commits.js';
import { codeOf, type Database, withinSilence } from './database.js';
import { type Runner, STATEMENTS } from './statements.js';
import { PostgresSubscriptions } from './subscriptions.js';

/** A lost connection, a server that is shutting down, one that has become a replica, or a full disk. */
const OUTAGE = /^(08|57P|25006|53100)/;
const PROTOCOL_VIOLATION = '08P01';
const IDLE_TOO_LONG = '25P03';

function isOutage(error: unknown): boolean {
  // The server also calls a wrong number of values a protocol violation. A pooler's own, which are outages, are fatal.
  if (error instanceof pg.DatabaseError && error.code === PROTOCOL_VIOLATION) return error.severity === 'FATAL';
  return OUTAGE.test(codeOf(error));
}

export class PostgresTransaction implements Transaction {
  broken = false;
  readonly sql: Sql = { query: (text, values) => this.#query(text, values) };
  readonly #runner: Runner;
  #client: pg.PoolClient | undefined;
  #lostWith: Error | undefined;
  #inFlight = 0;
  #committing = false;
  readonly #onError = (error: Error): void => {
    this.#lostWith ??= error;
    this.broken = codeOf(this.#lostWith) !== IDLE_TOO_LONG;
  };

  private constructor(database: Database, client: pg.PoolClient) {
    const { channel, options } = database;
    this.#client = client.on('error', this.#onError);
    this.#runner = {
      channel,
      run: (statement, ...values) => this.#query(STATEMENTS[statement], [options.namespace, ...values]),
    };
  }

  static async begin(database: Database, idleMs: number): Promise<PostgresTransaction> {
    const client = await database.users.connect();
    const transaction = new PostgresTransaction(database, client);
    const ms = Math.min(Math.ceil(idleMs), 2 ** 31 - 1);
    try {
      await client.query(
        withinSilence(
          `begin; set local idle_in_transaction_session_timeout = ${ms}; set local statement_timeout = ${ms}`,
        ),
      );
      return transaction;
    } catch (error) {
      transaction.#release(true);
      throw error;
    }
  }

  /** Called once, when it has ended. */
  onEnd: () => void = () => {};

  async record(commit: Omit<Commit, 'append'>): Promise<Committed> {
    return (await commitTogether(this.#runner, [commit]))[0] as Committed;
  }

  advance(checkpoint: CheckpointName, from: number, to: number): Promise<boolean> {
    return new PostgresSubscriptions(this.#runner).advance(checkpoint, from, to);
  }

  reset(checkpoint: CheckpointName, to: number): Promise<void> {
    return new PostgresSubscriptions(this.#runner).reset(checkpoint, to);
  }

  async commit(): Promise<void> {
    const committed = this.#query('commit');
    // A statement queued behind the commit would run outside the transaction.
    this.#committing = true;
    const { command } = await committed;
    this.#release(false);
    if (command !== 'COMMIT') throw new Error('the transaction was rolled back, because a statement in it had failed');
  }

  rollback(): void {
    const client = this.#client;
    // A statement that is still running would hold up the rollback. Closing the connection does not wait for it.
    if (!client || this.#inFlight > 0 || this.broken || this.#lostWith) {
      this.#release(true);
      return;
    }
    const rolledBack = client.query('rollback');
    this.#client = undefined;
    const give = (failed: boolean): void => {
      this.#client = client;
      this.#release(failed);
    };
    rolledBack.then(
      () => give(false),
      () => give(true),
    );
  }

  async #query<Row>(text: string, values?: readonly unknown[]): Promise<pg.QueryResult<Row & pg.QueryResultRow>> {
    // The connection may be another transaction's by now.
    if (!this.#client || this.#committing)
      throw new Error('the transaction has ended: await each query before the handler returns');
    if (this.#lostWith) throw this.#lostWith;
    this.#inFlight++;
    try {
      return await this.#client.query(text, values as unknown[]);
    } catch (error) {
      if (isOutage(error)) this.broken = true;
      // The server's last word goes to the statement that crossed it, if there is one.
      if (codeOf(error) === IDLE_TOO_LONG) this.#lostWith ??= error as Error;
      throw error;
    } finally {
      this.#inFlight--;
    }
  }

  #release(destroy: boolean): void {
    const client = this.#client;
    if (!client) return;
    this.#client = undefined;
    client.off('error', this.#onError).release(destroy);
    this.onEnd();
  }
}
