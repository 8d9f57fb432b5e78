import type { Behaviour, Order } from '../order.js';
import type { Random } from './random.js';

export interface PlannedCommand {
  readonly id: string;
  readonly order: Order;
}

export const BEHAVIOURS = { succeed: 960, reject: 20, 'throw-once': 17, throw: 2.6, hang: 0.2, 'hang-deaf': 0.2 };

/** Makes the commands of a run, one after another. */
export abstract class Load {
  protected readonly random: Random;
  /** How many commands back a late duplicate may lie. */
  protected abstract readonly reach: number;
  readonly #made: PlannedCommand[] = [];

  constructor(random: Random) {
    this.random = random;
  }

  get count(): number {
    return this.#made.length;
  }

  /** What must be done before the load begins. */
  prelude(): PlannedCommand[] {
    return [];
  }

  /** What is sent once the load has drained. */
  probes(): PlannedCommand[] {
    return [];
  }

  /** `count` new commands, with duplicates of earlier ones between them. */
  mixed(count: number): PlannedCommand[] {
    const commands: PlannedCommand[] = [];
    for (let made = 0; made < count; made++) {
      commands.push(this.next());
      if (this.random.chance(0.1)) commands.push(...this.duplicate());
    }
    return commands;
  }

  /** One of the commands so far, if there is any. */
  duplicate(): PlannedCommand[] {
    const reach = this.random.chance(0.5) ? 3 : this.reach;
    const index = this.random.between(Math.max(0, this.count - reach), this.count - 1);
    return this.#made.slice(index, index + 1);
  }

  /** A new command whose outcome depends on its behaviour alone. */
  abstract plain(behaviour: Behaviour, workMs?: number): PlannedCommand;

  protected abstract next(): PlannedCommand;

  protected workMs(): number {
    const pace = this.random.weighted({ instant: 60, quick: 39, slow: 1 });
    if (pace === 'instant') return 0;
    return pace === 'quick' ? this.random.between(1, 10) : this.random.between(50, 300);
  }

  protected add(order: Omit<Order, 'sequence'>): PlannedCommand {
    const command = { id: `command-${this.count}`, order: { ...order, sequence: this.count } };
    this.#made.push(command);
    return command;
  }
}
