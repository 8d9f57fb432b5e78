import { CommandHandler, type Event } from '@event-driven-io/emmett';
import { getPostgreSQLEventStore } from '@event-driven-io/emmett-postgresql';
import pg from 'pg';
import { type Account, type Deposited, decide, evolve } from '../bank/deposit.js';
import type { Bank } from '../bank/tasks.js';
import type { WorkerSpec } from '../worker/spec.js';

type MoneyDeposited = Event<'money_deposited', Deposited>;

const handle = CommandHandler<Account, MoneyDeposited>({
  evolve,
  initialState: () => ({ balance: 0 }),
  mapToStreamId: (account) => `account-${account}`,
  retry: { onVersionConflict: true },
});

export async function start({ databaseUrl, connections }: WorkerSpec): Promise<Bank> {
  if (!databaseUrl || !connections) throw new Error('Emmett needs a database and a number of connections');
  const pool = new pg.Pool({ connectionString: databaseUrl, max: connections });
  const store = getPostgreSQLEventStore(databaseUrl, {
    connectionOptions: { pool },
    schema: { autoMigration: 'None' },
  });
  await store.schema.migrate();
  // Opened before the clock starts, or a short run would favour a small pool.
  for (const client of await Promise.all(Array.from({ length: connections }, () => pool.connect()))) client.release();

  return {
    async deposit(deposit) {
      await handle(store, deposit.account, (account) => ({ type: 'money_deposited', data: decide(deposit, account) }));
      return 'done';
    },
  };
}
