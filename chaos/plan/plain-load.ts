import type { Behaviour } from '../order.js';
import { BEHAVIOURS, Load, NEVER_MS, type PlannedCommand } from './load.js';

const CLAIMING = { succeed: 70, reject: 22, 'throw-once': 5, throw: 3, 'retry-slowly': 1 };
const PLAIN = { ...BEHAVIOURS, call: 30 };

/** Commands on hot and cold keys, some of which contest unique values. */
export class PlainLoad extends Load {
  protected readonly reach = 5000;
  readonly #values = new Set<string>();

  plain(behaviour: Behaviour, workMs = this.workMs(), key = this.#key()): PlannedCommand {
    return this.add({ key, behaviour, workMs });
  }

  /** A claim from a fresh owner for every value so far. Their replies show which values are held. */
  override probes(): PlannedCommand[] {
    return [...this.#values].map((value) =>
      this.add({ key: `probe-${value}`, behaviour: 'succeed', workMs: 0, value }),
    );
  }

  protected next(): PlannedCommand {
    const { random } = this;
    if (random.chance(0.2)) return this.#claiming();
    const delayMs = random.chance(0.005) ? NEVER_MS : this.delayMs();
    return this.add({ key: this.#key(), behaviour: random.weighted(PLAIN), workMs: this.workMs(), delayMs });
  }

  protected override cancellationOf({ id, order }: PlannedCommand): PlannedCommand | undefined {
    const { delayMs, sequence } = order;
    if (!this.random.chance(delayMs === NEVER_MS ? 1 : delayMs === undefined ? 0.005 : 0.3)) return undefined;
    const key = `cancel-${id}`;
    return { id: key, order: { key, sequence, behaviour: 'succeed', workMs: 0, cancels: id } };
  }

  #claiming(): PlannedCommand {
    const value = `name-${this.#nearby(12)}`;
    this.#values.add(value);
    return this.add({
      key: this.#owner(),
      behaviour: this.random.weighted(CLAIMING),
      workMs: this.workMs(),
      value: this.random.chance(0.3) ? value.toUpperCase() : value,
    });
  }

  #key(): string {
    const kind = this.random.weighted({ hot: 1, owner: 1, cold: 8 });
    if (kind === 'owner') return this.#owner();
    return `${kind}-${this.random.between(1, kind === 'hot' ? 8 : 2000)}`;
  }

  #owner(): string {
    return `owner-${this.#nearby(15)}`;
  }

  /** One of a few numbers that move on with the load, so that values stay contested from its start to its end. */
  #nearby(commandsPerNumber: number): number {
    return Math.floor(this.count / commandsPerNumber) + this.random.between(0, 7);
  }
}
