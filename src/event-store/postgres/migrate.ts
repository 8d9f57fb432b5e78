import { backoff, sleep } from '../../async/time.js';
import type { Sql } from '../../definition/sql.js';
import { embeddedNames, embeddedText } from '../../embedded/text.js';
import type { Logger } from '../../telemetry/log.js';

/*
 * A migration only adds, unless its file ends in `.breaking.sql`. Every release refuses a schema whose highest
 * `version` in behest.migrations it does not know, so only a breaking migration gets a row there. One that adds is
 * noted in `extended_to` of the last row, and earlier releases go on starting.
 */

const FOLDER = 'event-store/postgres/migrations/';
/** "behest" as a number. */
const LOCK = 0x62_65_68_65_73_74;
/** A migration may take long, but a worker that freezes in one must not keep all others from starting. */
const BEGIN = `begin isolation level read committed;
  set local statement_timeout = 0; set local idle_in_transaction_session_timeout = '60s'`;
/** Commits queue behind a migration that waits for a table, as it would for the whole of a backup. */
const BRIEF_WAITS = "set local lock_timeout = '900ms'";
/** The wait for a lock timed out, or ended in a deadlock. */
const TABLE_IN_USE = new Set<unknown>(['55P03', '40P01']);

/** Held until the transaction ends. */
export async function lockSchema(sql: Sql): Promise<void> {
  await sql.query('select pg_advisory_xact_lock($1)', [LOCK]);
}

/** The last migration that was applied, and the last of them that earlier releases cannot work with. */
async function versionsOf(sql: Sql): Promise<{ applied: number; breaking: number }> {
  const tables = await sql.query("select from pg_tables where schemaname = 'behest' and tablename = 'migrations'");
  if (tables.rowCount === 0) return { applied: 0, breaking: 0 };
  const { rows } = await sql.query<{ version: number; extended_to?: number | null }>(
    'select * from behest.migrations order by version desc limit 1',
  );
  const breaking = rows[0]?.version ?? 0;
  return { applied: rows[0]?.extended_to ?? breaking, breaking };
}

async function dueOf(sql: Sql, files: readonly string[]): Promise<string[]> {
  const { applied, breaking } = await versionsOf(sql);
  if (breaking <= files.length) return files.slice(applied);
  throw new Error(
    `its schema is at version ${breaking}, and this release of Behest knows only up to ${files.length}: upgrade Behest`,
  );
}

async function createSchema(sql: Sql): Promise<void> {
  // Even with "if not exists", creating a schema needs a right that the owner of an existing one may lack.
  if ((await sql.query("select from pg_namespace where nspname = 'behest'")).rowCount === 0)
    await sql.query('create schema behest');
  await sql.query(
    'create table behest.migrations (version integer primary key, applied_at timestamptz not null default now())',
  );
}

async function applyFile(sql: Sql, file: string): Promise<void> {
  const version = Number.parseInt(file, 10);
  if (version === 1) await createSchema(sql);
  await sql.query(embeddedText(FOLDER + file));
  if (version === 1 || file.endsWith('.breaking.sql')) {
    await sql.query('insert into behest.migrations (version) values ($1)', [version]);
    return;
  }
  await sql.query('alter table behest.migrations add column if not exists extended_to integer');
  await sql.query(
    'update behest.migrations set extended_to = $1 where version = (select max(version) from behest.migrations)',
    [version],
  );
}

/** All or none. The second look is under the lock, since another worker may have applied them meanwhile. */
async function applyDue(sql: Sql, files: readonly string[]): Promise<string[]> {
  await sql.query(BEGIN);
  await lockSchema(sql);
  await sql.query(BRIEF_WAITS);
  const due = await dueOf(sql, files);
  for (const file of due) await applyFile(sql, file);
  await sql.query('commit');
  return due;
}

/** Brings the schema up to date, or only checks that it is. Gives the migrations that it applied. */
export async function migrate(sql: Sql, apply: boolean, log: Logger, closed: AbortSignal): Promise<string[]> {
  const files = embeddedNames(FOLDER)
    .filter((file) => /^\d{3}-.*\.sql$/.test(file))
    .sort();
  // Without the lock, which another service's `setUp` may hold for long.
  const due = await dueOf(sql, files);
  if (due.length === 0) return [];
  if (!apply) {
    const version = files.length - due.length;
    throw new Error(
      `its schema is at version ${version}, and this release of Behest needs ${files.length}: run behest migrate`,
    );
  }
  for (let failures = 1; ; failures++) {
    try {
      return await applyDue(sql, files);
    } catch (error) {
      if (!TABLE_IN_USE.has((error as { code?: string }).code)) throw error;
    }
    await sql.query('rollback');
    log.warn({ failures }, 'a migration is waiting for a long transaction or a backup to end: it will try again');
    await sleep(backoff(failures, 1000, 10_000), closed);
    closed.throwIfAborted();
  }
}
