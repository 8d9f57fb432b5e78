import { Batcher } from '../async/batcher.js';
import { Notifier } from '../async/deferred.js';
import { endsWithin } from '../async/time.js';
import type { Checkpoint, EventStore } from '../event-store/port.js';

/** In case a notification is missed. */
const POLL_MS = 250;

/** Waits for subscriptions, on whichever worker they run, to pass a position. All waiters share each look. */
export class Consistency {
  readonly #store: EventStore;
  readonly #moved = new Notifier();
  readonly #looks = new Batcher<string, Checkpoint[]>(Infinity, (tenants) => this.#look(tenants));
  #unwatch: (() => void) | undefined;
  #poll: NodeJS.Timeout | undefined;

  constructor(store: EventStore) {
    this.#store = store;
  }

  async reached(names: readonly string[], tenant: string, position: number, withinMs: number): Promise<boolean> {
    this.#unwatch ??= this.#store.watch((change) => change === 'checkpoints' && this.#moved.notify());
    let state: 'waiting' | 'reached' | 'given up' = 'waiting';
    const wait = async (): Promise<void> => {
      while (state === 'waiting') {
        const moved = this.#moved.next();
        const checkpoints = await this.#looks.add(tenant);
        if (names.every((name) => checkpoints.some((at) => at.name === name && at.position >= position)))
          state = 'reached';
        else await moved;
      }
    };
    await endsWithin(withinMs, wait());
    if (state !== 'waiting') return true;
    state = 'given up';
    return false;
  }

  close(): void {
    this.#unwatch?.();
    clearTimeout(this.#poll);
  }

  async #look(tenants: string[]): Promise<Checkpoint[][]> {
    const read = async (tenant: string): Promise<[string, Checkpoint[]]> => [
      tenant,
      await this.#store.subscriptions.checkpoints({ tenant }),
    ];
    const byTenant = new Map(await Promise.all([...new Set(tenants)].map(read)));
    clearTimeout(this.#poll);
    this.#poll = setTimeout(() => this.#moved.notify(), POLL_MS).unref();
    return tenants.map((tenant) => byTenant.get(tenant) ?? []);
  }
}
