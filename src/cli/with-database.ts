import type { PostgresStore } from '../event-store/postgres/postgres-store.js';
import type { Address } from '../protocol/address.js';
import { readWorkerSettings } from '../settings/worker.js';
import { quietLogLevel } from './log-level.js';

/** Gives `work` the service's event store at `DATABASE_URL`, not yet connected, and its namespace. */
export async function withDatabase(
  identity: Address,
  work: (store: PostgresStore, namespace: string) => Promise<void>,
): Promise<void> {
  const settings = readWorkerSettings(identity, { logLevel: quietLogLevel() }, true);
  const { databaseUrl: url, namespace, connectTimeoutMs, databaseConnections: connections, log } = settings;
  if (url === undefined) throw new Error('set DATABASE_URL, as in postgres://user:password@host:5432/database');
  const { PostgresStore } = await import('../event-store/postgres/postgres-store.js');
  const store = new PostgresStore({ url, namespace, connectTimeoutMs, connections, log });
  try {
    await work(store, namespace);
  } finally {
    await store.close();
  }
}
