import { readdirSync, readFileSync } from 'node:fs';
import type { Sql } from '../../protocol/sql.js';

const FOLDER = new URL('migrations/', import.meta.url);
/** "behest" as a number. */
const LOCK = 0x62_65_68_65_73_74;
/** A migration may take long, but a worker that freezes in one must not keep all others from starting. */
const BEGIN = `begin isolation level read committed;
  set local statement_timeout = 0; set local idle_in_transaction_session_timeout = '60s'`;

/** Held until the transaction ends. */
export async function lockSchema(sql: Sql): Promise<void> {
  await sql.query('select pg_advisory_xact_lock($1)', [LOCK]);
}

async function versionOf(sql: Sql): Promise<number> {
  const tables = await sql.query("select from pg_tables where schemaname = 'behest' and tablename = 'migrations'");
  if (tables.rowCount === 0) return 0;
  const { rows } = await sql.query<{ version: number | null }>('select max(version) as version from behest.migrations');
  return rows[0]?.version ?? 0;
}

/** Brings the schema up to date, or only checks that it is. Gives the migrations that it applied. */
export async function migrate(sql: Sql, apply: boolean): Promise<string[]> {
  const files = readdirSync(FOLDER)
    .filter((file) => /^\d{3}-.*\.sql$/.test(file))
    .sort();
  // Without the lock, which another service's `setUp` may hold for long.
  if ((await versionOf(sql)) === files.length) return [];
  await sql.query(BEGIN);
  await lockSchema(sql);
  const version = await versionOf(sql);
  if (version > files.length) {
    throw new Error(
      `its schema is at version ${version}, and this release of Behest knows only up to ${files.length}: upgrade Behest`,
    );
  }
  const due = files.slice(version);
  if (due.length > 0 && !apply) {
    throw new Error(
      `its schema is at version ${version}, and this release of Behest needs ${files.length}: run behest migrate`,
    );
  }
  if (version === 0) {
    // Even with "if not exists", creating a schema needs a right that the owner of an existing one may lack.
    if ((await sql.query("select from pg_namespace where nspname = 'behest'")).rowCount === 0)
      await sql.query('create schema behest');
    await sql.query(
      'create table behest.migrations (version integer primary key, applied_at timestamptz not null default now())',
    );
  }
  for (const file of due) {
    await sql.query(readFileSync(new URL(file, FOLDER), 'utf8'));
    await sql.query('insert into behest.migrations (version) values ($1)', [Number.parseInt(file, 10)]);
  }
  await sql.query('commit');
  return due;
}
