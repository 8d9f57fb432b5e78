import type { Behaviour, Order } from '../order.js';
import type { Random } from './random.js';

export interface PlannedCommand {
  readonly id: string;
  readonly order: Order;
}

const PLAIN = { succeed: 960, reject: 20, 'throw-once': 17, throw: 2.6, hang: 0.2, 'hang-deaf': 0.2 };
const CLAIMING = { succeed: 70, reject: 22, 'throw-once': 5, throw: 3 };

/** Makes the commands of a run, one after another. */
export class Load {
  readonly #random: Random;
  readonly #made: PlannedCommand[] = [];
  readonly #values = new Set<string>();

  constructor(random: Random) {
    this.#random = random;
  }

  get count(): number {
    return this.#made.length;
  }

  /** `count` new commands, with duplicates of earlier ones between them. */
  mixed(count: number): PlannedCommand[] {
    const commands: PlannedCommand[] = [];
    for (let made = 0; made < count; made++) {
      commands.push(this.#random.chance(0.2) ? this.#claiming() : this.plain(this.#random.weighted(PLAIN)));
      if (this.#random.chance(0.1)) commands.push(...this.#duplicate());
    }
    return commands;
  }

  plain(behaviour: Behaviour, workMs = this.#workMs()): PlannedCommand {
    return this.#add({ key: this.#key(), behaviour, workMs });
  }

  /** A claim from a fresh owner for every value so far. Their replies show which values are held. */
  probes(): PlannedCommand[] {
    return [...this.#values].map((value) =>
      this.#add({ key: `probe-${value}`, behaviour: 'succeed', workMs: 0, value }),
    );
  }

  #claiming(): PlannedCommand {
    const value = `name-${this.#nearby(12)}`;
    this.#values.add(value);
    return this.#add({
      key: this.#owner(),
      behaviour: this.#random.weighted(CLAIMING),
      workMs: this.#workMs(),
      value: this.#random.chance(0.3) ? value.toUpperCase() : value,
    });
  }

  #duplicate(): PlannedCommand[] {
    const reach = this.#random.chance(0.5) ? 3 : 5000;
    const index = this.#random.between(Math.max(0, this.count - reach), this.count - 1);
    return this.#made.slice(index, index + 1);
  }

  #key(): string {
    const kind = this.#random.weighted({ hot: 1, owner: 1, cold: 8 });
    if (kind === 'owner') return this.#owner();
    return `${kind}-${this.#random.between(1, kind === 'hot' ? 8 : 2000)}`;
  }

  #owner(): string {
    return `owner-${this.#nearby(15)}`;
  }

  /** One of a few numbers that move on with the load, so that values stay contested from its start to its end. */
  #nearby(commandsPerNumber: number): number {
    return Math.floor(this.count / commandsPerNumber) + this.#random.between(0, 7);
  }

  #workMs(): number {
    const pace = this.#random.weighted({ instant: 60, quick: 39, slow: 1 });
    if (pace === 'instant') return 0;
    return pace === 'quick' ? this.#random.between(1, 10) : this.#random.between(50, 300);
  }

  #add(order: Omit<Order, 'sequence'>): PlannedCommand {
    const command = { id: `command-${this.count}`, order: { ...order, sequence: this.count } };
    this.#made.push(command);
    return command;
  }
}
