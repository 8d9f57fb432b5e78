import type { Service } from '../definition/service.js';
import type { PostgresStore } from '../event-store/postgres/postgres-store.js';
import { readWorkerSettings } from '../settings/worker.js';
import { quietLogLevel } from './log-level.js';

/** Gives `work` the service's event store at `DATABASE_URL`, not yet connected, and its namespace. */
export async function withDatabase(
  { identity, options }: Pick<Service, 'identity' | 'options'>,
  work: (store: PostgresStore, namespace: string) => Promise<void>,
): Promise<void> {
  const settings = readWorkerSettings(identity, { ...options, logLevel: quietLogLevel() }, true);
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
