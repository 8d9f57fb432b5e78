import type { Checkpoint, SubscriptionStore } from '../../event-store/port.js';

/** In case the tables were changed in a way that leaves no mark, such as by hand with triggers off. */
const READ_ALL_MS = 60_000;

/**
 * The tenants in which one subscription is behind, in the order of their turns. Each look reads only the tenants that
 * have changed, those that are being worked on, and the next in line.
 */
export class TenantBacklog {
  readonly #store: SubscriptionStore;
  readonly #name: string;
  readonly #hasTimers: boolean;
  readonly #waiting = new Set<string>();
  readonly #taken = new Set<string>();
  readonly #stopped = new Map<string, Checkpoint>();
  #due = new Map<string, Checkpoint>();
  #cursor: string | undefined;
  #readAllAt = 0;

  /** One that `hasTimers` can stop in a tenant in which it is not behind. */
  constructor(store: SubscriptionStore, name: string, hasTimers = false) {
    this.#hasTimers = hasTimers;
    this.#store = store;
    this.#name = name;
  }

  get stopped(): Checkpoint[] {
    return [...this.#stopped.values()];
  }

  get isEmpty(): boolean {
    return this.#waiting.size === 0;
  }

  /**
   * Reads the next `count` tenants in line, and puts back those that were taken, are not `busy` and are still behind.
   * Gives whether it had to read every tenant.
   */
  async look(busy: ReadonlyMap<string, unknown>, count: number): Promise<boolean> {
    const asked = [...this.#taken];
    for (const tenant of this.#waiting) if (asked.push(tenant) >= this.#taken.size + count) break;
    const since = performance.now() < this.#readAllAt ? this.#cursor : undefined;
    const { cursor, complete, checkpoints } = await this.#store.changedCheckpoints(this.#name, since, asked);
    const atTimers =
      complete && this.#hasTimers ? await this.#store.checkpoints({ name: this.#name, stopped: true }) : [];
    this.#cursor = cursor;
    this.#due = new Map();
    if (complete) {
      this.#readAllAt = performance.now() + READ_ALL_MS;
      this.#stopped.clear();
    }
    for (const checkpoint of [...checkpoints, ...atTimers]) {
      const { tenant, position, head, paused, error } = checkpoint;
      this.#stopped.delete(tenant);
      if ((position < head || this.#hasTimers) && error !== undefined) this.#stopped.set(tenant, checkpoint);
      else if (position < head && !paused) this.#due.set(tenant, checkpoint);
    }
    for (const tenant of complete ? this.#waiting : asked) if (!this.#due.has(tenant)) this.#waiting.delete(tenant);
    for (const tenant of this.#taken) if (!busy.has(tenant)) this.#taken.delete(tenant);
    for (const tenant of this.#due.keys()) if (!this.#taken.has(tenant)) this.#waiting.add(tenant);
    return complete;
  }

  /** Where a taken tenant stood at the last look. Undefined if it had caught up, or was paused or stopped. */
  positionOf(tenant: string): number | undefined {
    return this.#due.get(tenant)?.position;
  }

  /** The next tenant in line, if the last look read it. */
  take(): Checkpoint | undefined {
    const [tenant] = this.#waiting;
    const checkpoint = tenant === undefined ? undefined : this.#due.get(tenant);
    if (checkpoint) {
      this.#waiting.delete(checkpoint.tenant);
      this.#taken.add(checkpoint.tenant);
    }
    return checkpoint;
  }
}
