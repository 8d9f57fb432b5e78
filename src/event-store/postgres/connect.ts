import pg from 'pg';
import { sleep } from '../../async/time.js';
import { codeOf, type Database } from './database.js';
import { migrate } from './migrate.js';

/** A wrong user, password or database. */
const REFUSED_LOGIN = /^(28|3D)/;

async function firstConnection(database: Database): Promise<pg.Client> {
  const deadline = performance.now() + database.options.connectTimeoutMs;
  for (; ; await sleep(100)) {
    const client = new pg.Client(database.config).on('error', () => {});
    try {
      await client.connect();
      return client;
    } catch (error) {
      void client.end();
      const refused = REFUSED_LOGIN.test(codeOf(error));
      if (!refused && performance.now() < deadline && !database.closed.aborted) continue;
      const remedy = refused ? 'check the user, password and database in DATABASE_URL' : 'check DATABASE_URL';
      throw new Error(`cannot use PostgreSQL at ${database.host} (${database.causeOf(error)}): ${remedy}`);
    }
  }
}

/** Makes sure, once, that the server can be used. */
export async function connect(database: Database, applyMigrations: boolean): Promise<void> {
  const client = await firstConnection(database);
  try {
    for (const migration of await migrate(client, applyMigrations))
      database.options.log.info({ migration }, 'applied a migration');
    database.reachable = true;
  } catch (error) {
    throw new Error(`cannot use PostgreSQL at ${database.host}: ${database.causeOf(error)}`);
  } finally {
    await client.end();
  }
}
