import pg from 'pg';
import { sleep } from '../../async/time.js';
import { messageOf, printable } from '../../protocol/text.js';
import { codeOf, type Database } from './database.js';
import { migrate } from './migrate.js';

/** A wrong user, password or database. */
const REFUSED_LOGIN = /^(28|3D)/;

async function firstConnection(database: Database): Promise<pg.Client> {
  const deadline = performance.now() + database.options.connectTimeoutMs;
  for (; ; await sleep(100, database.closed)) {
    database.closed.throwIfAborted();
    const client = new pg.Client(database.config).on('error', () => {});
    try {
      await client.connect();
      return client;
    } catch (error) {
      void client.end();
      const refused = REFUSED_LOGIN.test(codeOf(error));
      if (!refused && performance.now() < deadline) continue;
      const remedy = refused ? 'check the user, password and database in DATABASE_URL' : 'check DATABASE_URL';
      throw new Error(`cannot use PostgreSQL at ${database.host} (${database.causeOf(error)}): ${remedy}`);
    }
  }
}

/** Any other would refuse some events for their text, however often they are sent. */
async function checkEncoding(client: pg.Client): Promise<void> {
  const encoding = (await client.query<{ server_encoding: string }>('show server_encoding')).rows[0]?.server_encoding;
  if (encoding !== 'UTF8') throw new Error(`the database's encoding is ${encoding}: create one with encoding 'UTF8'`);
}

/** Makes sure, once, that the server can be used. Gives the migrations that it applied. */
export async function connect(database: Database, applyMigrations: boolean): Promise<string[]> {
  const client = await firstConnection(database);
  try {
    await checkEncoding(client);
    const applied = await migrate(client, applyMigrations);
    for (const migration of applied) database.options.log.info({ migration }, 'applied a migration');
    database.reachable = true;
    return applied;
  } catch (error) {
    // Past the login no message holds the password, and blanking one such as "behest" would garble the advice.
    throw new Error(`cannot use PostgreSQL at ${database.host}: ${printable(messageOf(error))}`);
  } finally {
    await client.end();
  }
}
