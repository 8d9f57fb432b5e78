import type { Checkpoint, SubscriptionStore } from '../../event-store/port.js';
import type { Clock } from '../../ledger/sorted-sets.js';

/**
 * Finds the tenants in which a process manager has timers to fire. A tenant that also has events to handle gives its
 * turns to its timers and its events alternately, so that neither keeps the other waiting.
 */
export class TimerTurns {
  /** When the next timer is due, as of the last look. */
  next = Infinity;
  readonly #store: SubscriptionStore;
  readonly #name: string;
  readonly #clock: Clock;
  readonly #wentLast = new Set<string>();

  constructor(store: SubscriptionStore, name: string, clock: Clock) {
    this.#store = store;
    this.#name = name;
    this.#clock = clock;
  }

  async look(busy: Iterable<string>): Promise<Checkpoint[]> {
    const found = await this.#store.nextTimers(this.#name, [...busy]);
    const now = this.#clock.now();
    this.next = found.find(({ due }) => due > now)?.due ?? Infinity;
    return found.filter(
      ({ due, tenant, position, head }) => due <= now && !(position < head && this.#wentLast.has(tenant)),
    );
  }

  noteTurn(tenant: string, of: 'timers' | 'events'): void {
    if (of === 'timers') this.#wentLast.add(tenant);
    else this.#wentLast.delete(tenant);
  }
}
