import { MemoryBroker } from '../broker/memory/memory-broker.js';
import { MemoryEventStore } from '../event-store/memory/memory-event-store.js';
import { MemoryStore } from '../ledger/memory/memory-store.js';
import type { Backend } from '../settings/connection.js';

/** @internal A backend whose ids, claims and workers follow `now`. */
export function backendAt(now: () => number): Backend & { readonly store: MemoryStore } {
  const stores = new Map<string, MemoryEventStore>();
  const eventStore = (namespace: string): MemoryEventStore => {
    const store = stores.get(namespace) ?? new MemoryEventStore(now);
    stores.set(namespace, store);
    return store;
  };
  const backend = { kind: 'memory', now, broker: new MemoryBroker(), store: new MemoryStore(now), eventStore } as const;
  return backend;
}

/**
 * Makes topics, a ledger and an event store that live in this process's memory. Pass the same one as the `backend`
 * option to the workers and clients that should reach each other. It is for unit tests and a first try: it never drops
 * a record, runs no SQL, and loses everything when the process ends.
 */
export function memoryBackend(): Backend {
  return backendAt(() => Date.now());
}
