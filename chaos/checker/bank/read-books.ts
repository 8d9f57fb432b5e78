import pg from 'pg';
import type { BankEvent, Tables } from './books.js';

interface Database {
  readonly DATABASE_URL: string;
}

/** Runs SQL on a connection of its own, which no earlier restart can have broken. */
export async function query<Row>({ DATABASE_URL }: Database, text: string, values?: unknown[]): Promise<Row[]> {
  const client = new pg.Client(DATABASE_URL);
  await client.connect();
  try {
    return (await client.query(text, values)).rows as Row[];
  } finally {
    await client.end();
  }
}

export function readEvents(database: Database): Promise<BankEvent[]> {
  return query(
    database,
    `select stream, version::integer, type, data, causation_id as cause, correlation_id as delivery
     from behest.events order by position`,
  );
}

export async function readTables(database: Database): Promise<Tables> {
  return {
    accounts: await query(database, 'select account_number, balance, state from bank_accounts'),
    counts: await query(database, 'select stream, count from event_counts'),
  };
}
