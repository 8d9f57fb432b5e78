import { MemoryBroker } from '../broker/memory/memory-broker.js';
import { MemoryStore } from '../ledger/memory/memory-store.js';
import type { Backend } from '../settings/connection.js';

/**
 * Topics and a ledger in this process. Give the same one to workers and clients as their `backend` option. It suits
 * unit tests and a first try: it keeps every record, and nothing outlives the process.
 */
export function memoryBackend(): Backend {
  const backend = { kind: 'memory', broker: new MemoryBroker(), store: new MemoryStore() } as const;
  return backend;
}
