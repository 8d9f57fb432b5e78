import { expectDefaults } from '../definition/defaults.js';
import { DISPATCH_DEFAULTS } from '../definition/dispatch.js';
import { expect, expectOnly } from '../definition/expect.js';
import { isService, type Service } from '../definition/service.js';
import type { EventStore } from '../event-store/port.js';
import type { KeptClaims } from '../ledger/kept-claims.js';
import { Ledger } from '../ledger/ledger.js';
import type { LedgerStore } from '../ledger/port.js';
import { readWorkerSettings, WORKER_OPTIONS, type WorkerOptions, type WorkerSettings } from '../settings/worker.js';
import { checkedClaims } from './checked-claims.js';
import { eventStoreFor } from './open-store.js';

export function settingsFor(service: Service, options: WorkerOptions): WorkerSettings {
  expect(isService(service), 'the service', 'one from defineService', service);
  expectOnly('a worker', options, WORKER_OPTIONS);
  expectDefaults('dispatchDefaults', options.dispatchDefaults ?? {}, DISPATCH_DEFAULTS);
  return readWorkerSettings(service.identity, { ...service.options, ...options }, service.sourced !== undefined);
}

export async function storeFor(backend: object | undefined, settings: WorkerSettings): Promise<LedgerStore> {
  if (backend && 'store' in backend) return backend.store as LedgerStore;
  const { RedisStore } = await import('../ledger/redis/redis-store.js');
  const { redis, namespace, connectTimeoutMs, sessionTimeoutMs, log } = settings;
  return new RedisStore({
    ...redis,
    namespace,
    connectTimeoutMs,
    silenceMs: Math.max(2000, sessionTimeoutMs / 2),
    log,
  });
}

/** The service's ledger, in the backend or else in Redis. It is not yet open. */
export async function ledgerFor(
  service: Service,
  backend: object | undefined,
  settings: WorkerSettings,
  durableOutcomes: EventStore | undefined,
): Promise<Ledger> {
  const { namespace, sessionTimeoutMs } = settings;
  const hasTenants = service.spec.tenant !== undefined;
  return new Ledger(await storeFor(backend, settings), { namespace, sessionTimeoutMs, hasTenants, durableOutcomes });
}

/** A service's unique values, without Kafka or a worker. */
export async function openClaims(
  service: Service,
  options: WorkerOptions,
): Promise<{ claims: KeptClaims; close(): Promise<void> }> {
  const settings = settingsFor(service, options);
  // Without it, only a lost worker's provisional claim cannot be resolved here.
  const store =
    settings.databaseUrl === undefined ? undefined : await eventStoreFor(service, options.backend, settings);
  const ledger = await ledgerFor(service, options.backend, settings, store);
  const close = async (): Promise<void> => void (await Promise.all([ledger.close(), store?.close()]));
  try {
    await Promise.all([ledger.open(), store?.connect(false)]);
  } catch (error) {
    await close();
    throw error;
  }
  return { claims: checkedClaims(ledger.kept, service), close };
}
