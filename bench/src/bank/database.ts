import { randomBytes } from 'node:crypto';
import pg from 'pg';
import type { Rig } from '../rig.js';

export interface Database {
  readonly url: string;
  /** Connects for this one statement, so that the measuring process has no session while a worker runs. */
  rows<Row extends pg.QueryResultRow>(sql: string): Promise<Row[]>;
}

function databaseAt(url: string): Database {
  return {
    url,
    async rows<Row extends pg.QueryResultRow>(sql: string): Promise<Row[]> {
      const client = new pg.Client({ connectionString: url });
      await client.connect();
      try {
        return (await client.query<Row>(sql)).rows;
      } finally {
        await client.end();
      }
    },
  };
}

async function checkDurable(database: Database): Promise<void> {
  const [lax] = await database.rows<{ name: string; setting: string }>(
    "select name, setting from pg_settings where name in ('fsync', 'synchronous_commit') and setting <> 'on'",
  );
  if (lax) throw new Error(`PostgreSQL's ${lax.name} must be on, but is ${lax.setting}. Is PGOPTIONS set?`);
}

/** Runs `use` with a new, empty database, and drops it afterwards. */
export async function withDatabase<T>({ postgresUrl }: Rig, use: (database: Database) => Promise<T>): Promise<T> {
  if (!postgresUrl) throw new Error('it needs a PostgreSQL of its own. Start it with: npm run bench');
  const server = databaseAt(postgresUrl);
  const name = `bank_${randomBytes(4).toString('hex')}`;
  const database = databaseAt(new URL(name, postgresUrl).href);
  await server.rows(`create database ${name}`);
  try {
    await checkDurable(database);
    return await use(database);
  } finally {
    // A killed worker's sessions may linger. The drop also makes a checkpoint, so no run inherits another's writes.
    await server.rows(`drop database ${name} with (force)`);
  }
}
