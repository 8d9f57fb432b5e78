import type { Behaviour, Order } from '../order.js';
import type { Random } from './random.js';

export interface PlannedCommand {
  readonly id: string;
  readonly order: Order;
  /** How this delivery differs from the usual. `twice` sends two records that ask for the same reply. */
  readonly copy?: 'twice' | 'other-address' | 'other-partition' | undefined;
}

export const BEHAVIOURS = {
  succeed: 954,
  reject: 20,
  'throw-once': 17,
  throw: 2.6,
  hang: 0.2,
  'hang-deaf': 0.2,
  'retry-slowly': 3,
  'put-off': 3,
};

const PARKING_BEHAVIOURS: readonly Behaviour[] = ['retry-slowly', 'put-off', 'call'];

/** Longer than any run, so only a cancellation ends such a command. */
export const NEVER_MS = 86_400_000;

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

  /** `count` new commands, with duplicates and cancellations between them. */
  mixed(count: number): PlannedCommand[] {
    const { random } = this;
    const placed: { place: number; command: PlannedCommand }[] = [];
    for (let place = 0; place < count; place++) {
      const command = this.next();
      const { delayMs, behaviour } = command.order;
      const mayBeParked = delayMs !== undefined || PARKING_BEHAVIOURS.includes(behaviour);
      placed.push({ place, command });
      if (random.chance(0.1)) placed.push(...this.duplicate().map((command) => ({ place, command })));
      while (mayBeParked && random.chance(0.3))
        placed.push({ place: place + random.between(0, 50), command: this.#copyOf(command) });
      // Some cancellations come before their commands.
      const cancellation = this.cancellationOf(command);
      if (cancellation) placed.push({ place: place + random.between(-20, 200), command: cancellation });
    }
    return placed.sort((a, b) => a.place - b.place).map(({ command }) => command);
  }

  /** One of the commands so far, if there is any. */
  duplicate(): PlannedCommand[] {
    const reach = this.random.chance(0.5) ? 3 : this.reach;
    const index = this.random.between(Math.max(0, this.count - reach), this.count - 1);
    return this.#made.slice(index, index + 1);
  }

  /** A new command whose outcome depends on its behaviour alone. */
  abstract plain(behaviour: Behaviour, workMs?: number, key?: string): PlannedCommand;

  protected abstract next(): PlannedCommand;

  /** What cancels the command, if anything is to. It does not count among the load's ids. */
  protected cancellationOf(_: PlannedCommand): PlannedCommand | undefined {
    return undefined;
  }

  /** Some are past before their commands arrive. */
  protected delayMs(): number | undefined {
    return this.random.chance(0.04) ? this.random.between(0, 4000) : undefined;
  }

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

  #copyOf(command: PlannedCommand): PlannedCommand {
    return { ...command, copy: this.random.weighted({ twice: 1, 'other-address': 1, 'other-partition': 1 }) };
  }
}
