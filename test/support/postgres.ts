import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { afterAll, beforeAll, onTestFinished } from 'vitest';

/** The stack's PostgreSQL. A test that needs it fails without it. */
export function databaseUrl(): string {
  const url = process.env.DATABASE_URL;
  if (!url) throw new Error('DATABASE_URL is not set. Run: npm test, or export $(npm run --silent stack -- env)');
  return url;
}

/** Runs SQL on a connection of its own, and returns the rows. */
export async function sql(url: string, text: string, values?: unknown[]): Promise<pg.QueryResultRow[]> {
  const client = await connect(url);
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

/** A connection that lasts until the test ends, for a transaction that is to stay open. */
export async function session(url: string): Promise<pg.Client> {
  const client = await connect(url);
  onTestFinished(() => client.end());
  return client;
}

/** The URL of an empty database that is dropped when the test ends. */
export async function scratchDatabase(): Promise<string> {
  const database = newDatabase();
  await database.create();
  onTestFinished(database.drop);
  return database.url;
}

/** The URL of an empty database for all tests of a file or a `describe`. It exists from `beforeAll` to `afterAll`. */
export function suiteDatabase(): string {
  const database = newDatabase();
  beforeAll(database.create, 60_000);
  afterAll(database.drop, 60_000);
  return database.url;
}

/** The name of an empty schema that is dropped when the test ends. For a test's own tables, it costs less than a database. */
export async function scratchSchema(url = databaseUrl()): Promise<string> {
  const name = uniqueName();
  await sql(url, `CREATE SCHEMA ${name}`);
  onTestFinished(async () => void (await sql(url, `DROP SCHEMA ${name} CASCADE`)));
  return name;
}

function newDatabase() {
  const name = uniqueName();
  const url = new URL(databaseUrl());
  url.pathname = name;
  return {
    url: url.href,
    create: async () => void (await sql(databaseUrl(), `CREATE DATABASE ${name} TEMPLATE template0`)),
    drop: async () => void (await sql(databaseUrl(), `DROP DATABASE IF EXISTS ${name} WITH (FORCE)`)),
  };
}

function uniqueName(): string {
  return `test_${randomBytes(8).toString('hex')}`;
}

async function connect(url: string): Promise<pg.Client> {
  // A lost connection also fails the next query, which is where a test hears of it.
  const client = new pg.Client(url).on('error', () => undefined);
  await client.connect();
  return client;
}
