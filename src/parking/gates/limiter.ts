import { Alarm } from '../../async/alarm.js';
import { MAX_TIMER_MS } from '../../async/time.js';
import type { Limit } from '../../definition/limit.js';
import { PARK_FROM_MS, type Room } from '../wait.js';
import { type Group, unawaited } from './group.js';
import { AHEAD_MS, HORIZON_MS, intervalOf, LIMIT_STATE, type LimitState, takePermits } from './limit-state.js';
import { SharedState } from './shared-state.js';

/**
 * Where a command stands among those that wait in memory. `urgent` ones hold a handler slot. `returned` ones come from
 * a parked line and `patient` ones cannot be parked: these two take turns. A `newcomer` gets what they leave.
 */
export type Rank = 'urgent' | 'returned' | 'patient' | 'newcomer';

/** One command's place in the queue, and then its permit. */
export interface Ticket {
  readonly rank: Rank;
  /** Like `dueAt`, a moment of `performance.now()`. */
  readonly joinedAt: number;
  state: 'queued' | 'reserved' | 'due' | 'ended';
  /** From when it may start. */
  dueAt: number;
  /** Called when it is due. */
  onDue: () => void;
}

/** Parked lines keep the queue this long. That is more than a newcomer waits, so newcomers are parked behind them. */
const FILL_MS = 2 * PARK_FROM_MS;
/** A command that has come back is parked again only if the rate alone would keep it for longer than this. */
export const RETURNED_WAIT_MS = 5000;
const MAX_RETURNED = 512;
/** A command that a line was given room for has come by then, or the line had no more. */
const PROMISE_MS = 500;
const MAX_POLL_MS = 200;

/** One worker's queue for one value of one limit. It takes permits from the shared state, and hands them out. */
export class Limiter {
  readonly #limit: Limit;
  readonly #interval: number;
  readonly #group: Group;
  readonly #shared: SharedState<LimitState>;
  readonly #queues: Record<Rank, Set<Ticket>> = {
    urgent: new Set(),
    returned: new Set(),
    patient: new Set(),
    newcomer: new Set(),
  };
  /** Those that have a permit whose time has not come. */
  readonly #reserved = new Map<Ticket, { at: number; timer: NodeJS.Timeout }>();
  readonly #alarm = new Alarm();
  #held = 0;
  #isServing = false;
  /** The last exchange left commands waiting. */
  #isShort = false;
  #onExchange: (() => void)[] = [];
  #patientsTurn = false;
  #granted = 0;
  #grantedBefore = 0;
  #promised = 0;
  // These are moments of `performance.now()`.
  #takesAt = 0;
  #grantedAt = 0;
  #promisedAt = 0;
  #askedAt = 0;
  #seenAt = -Infinity;
  #overdueAt = -Infinity;

  constructor(limit: Limit, key: string, group: Group) {
    this.#limit = limit;
    this.#interval = intervalOf(limit);
    this.#group = group;
    this.#shared = new SharedState(group.store, key, LIMIT_STATE);
  }

  /** How long until the rate has a permit that nobody has taken. */
  get leadMs(): number {
    return this.#interval > 0 ? Math.max(0, this.#shared.value.nextAt - this.#group.store.now()) : 0;
  }

  /** How long a newcomer would wait. Nobody knows when an attempt will end, so for `concurrency` it goes by the last. */
  get expectedMs(): number {
    const isJammed = this.#wanted > 0 && performance.now() - this.#overdueAt < PARK_FROM_MS;
    return Math.max(this.leadMs + this.#wanted * this.#spacingMs, isJammed ? PARK_FROM_MS + 1 : 0);
  }

  join(rank: Rank, onDue: () => void): Ticket {
    const ticket: Ticket = { rank, joinedAt: performance.now(), state: 'queued', dueAt: 0, onDue };
    if (rank === 'returned' && this.#promised > 0) this.#promised--;
    if (this.#wanted === 0) this.#grantedAt = ticket.joinedAt;
    this.#queues[rank].add(ticket);
    if (!this.#isShort) this.#serve();
    return ticket;
  }

  /** Resolves when the store has been asked for those who have joined. Undefined if they would not get a permit. */
  exchanged(): Promise<void> | undefined {
    return this.#isShort ? undefined : new Promise((resolve) => this.#onExchange.push(resolve));
  }

  /** Leaves the queue, or gives the permit back. */
  leave(ticket: Ticket): void {
    if (ticket.state === 'ended') return;
    const hadPermit = ticket.state !== 'queued';
    ticket.state = 'ended';
    clearTimeout(this.#reserved.get(ticket)?.timer);
    this.#reserved.delete(ticket);
    this.#queues[ticket.rank].delete(ticket);
    if (hadPermit) this.#held--;
    else if (performance.now() - ticket.joinedAt >= PARK_FROM_MS) this.#overdueAt = performance.now();
    if (hadPermit ? this.#limit.concurrency : this.#wanted === 0) this.#serve();
  }

  /** Whether a permit is so old that starting on it could crowd the later ones. */
  isStale({ dueAt }: Ticket): boolean {
    const toleranceMs = Math.min(Math.max(this.#limit.perMs / 6, 25), PARK_FROM_MS);
    return this.#interval > 0 && performance.now() - dueAt > toleranceMs;
  }

  /** `returned` is as in `LineGate`. */
  async roomIn(returned: number): Promise<Room> {
    this.#askedAt = performance.now();
    // Others can only put the next permit off, so there is no need to look while it is far away.
    if (this.#askedAt - this.#seenAt > MAX_POLL_MS && this.#interval > 0 && this.leadMs <= FILL_MS) {
      this.#seenAt = performance.now();
      await this.#shared.refresh();
    }
    if (performance.now() - this.#promisedAt > PROMISE_MS) this.#promised = 0;
    const { concurrency } = this.#limit;
    const { leadMs } = this;
    // At random, so that the lines of different partitions take turns.
    if (leadMs > FILL_MS) return { count: 0, againMs: leadMs - FILL_MS + (Math.random() * FILL_MS) / 4 };
    const queued = this.#queues.returned.size + this.#promised;
    const byRate = this.#interval > 0 ? Math.floor((FILL_MS - leadMs) / this.#spacingMs) + 1 : Infinity;
    const byConcurrency = concurrency ? Math.max(concurrency, this.#granted, this.#grantedBefore) : Infinity;
    const room = Math.min(byRate, byConcurrency, MAX_RETURNED) - queued;
    // A line that has none out gets one, or the line whose commands keep ending would take all the room.
    const mayAddOne = returned === 0 && leadMs + queued * this.#spacingMs < RETURNED_WAIT_MS - PARK_FROM_MS;
    const count = Math.max(Math.ceil(room / 2), +mayAddOne);
    if (this.#promised === 0) this.#promisedAt = performance.now();
    this.#promised += count;
    return { count, againMs: MAX_POLL_MS * (0.5 + Math.random()) };
  }

  onJump(): void {
    const now = this.#group.store.now();
    for (const [ticket, { at }] of this.#reserved) if (at <= now) this.#fallDue(ticket, performance.now());
    this.#takesAt = 0;
    this.#alarm.ring();
  }

  /** Called about twice a second. Gives whether it has been unused for so long that it can be forgotten. */
  tick(): boolean {
    [this.#grantedBefore, this.#granted] = [this.#granted, 0];
    return !this.#isServing && this.#held === 0 && performance.now() - Math.max(this.#seenAt, this.#askedAt) > FILL_MS;
  }

  get #wanted(): number {
    const { urgent, returned, patient, newcomer } = this.#queues;
    return urgent.size + returned.size + patient.size + newcomer.size;
  }

  get #others(): LimitState['shares'] {
    return this.#shared.value.shares.filter(({ session }) => session !== this.#group.session());
  }

  /** The time between two of this worker's permits. */
  get #spacingMs(): number {
    return this.#interval * (1 + this.#others.filter(({ wanted }) => wanted > 0).length);
  }

  #serve(): void {
    if (this.#isServing) this.#alarm.ring();
    else unawaited(this.#keepExchanging());
  }

  async #keepExchanging(): Promise<void> {
    this.#isServing = true;
    try {
      while (!(await this.#exchange())) if (this.#isShort) await this.#alarm.sleep(this.#napMs());
    } finally {
      this.#isServing = this.#isShort = false;
      for (const resolve of this.#onExchange.splice(0)) resolve();
    }
    // Somebody may have come or gone just as the last exchange ended.
    if (!this.#isSettled) this.#serve();
  }

  /** Nobody waits, and the shared state says what this worker has. */
  get #isSettled(): boolean {
    const mine = this.#shared.value.shares.find(({ session }) => session === this.#group.session());
    return this.#wanted === 0 && !mine?.wanted && (mine?.held ?? 0) === (this.#limit.concurrency ? this.#held : 0);
  }

  /** Tells the others what this worker has and wants, and hands out what it gets. Gives whether that is all. */
  async #exchange(): Promise<boolean> {
    const group = this.#group;
    const others = this.#others.map(({ session }) => session);
    const living = await Promise.all(others.map((session) => group.lives(session)));
    const dead = others.filter((_, place) => !living[place]);
    let times: number[] = [];
    let [wanted, told] = [0, 0];
    await this.#shared.update((state, now) => {
      [wanted, told] = [this.#wanted, this.#onExchange.length];
      const takes = performance.now() >= this.#takesAt;
      const taken = takePermits(
        this.#limit,
        state,
        { session: group.session(), held: this.#held, wanted, takes, dead },
        now,
      );
      times = taken.times;
      return taken.state;
    });
    this.#seenAt = performance.now();
    for (const at of times) this.#grant(at);
    this.#isShort = times.length < wanted && this.#wanted > 0;
    for (const resolve of this.#onExchange.splice(0, this.#isShort ? Infinity : told)) resolve();
    return this.#isSettled;
  }

  #napMs(): number {
    const rateMs = Math.max(this.#takesAt - performance.now(), this.leadMs - HORIZON_MS);
    // No worker is told when another gives a permit back, so it asks: soon at first, and less often as it waits.
    const pollMs = Math.min(Math.max((performance.now() - this.#grantedAt) / 8, 5), MAX_POLL_MS);
    return Math.min(rateMs > 0 ? Math.ceil(rateMs) : pollMs, MAX_TIMER_MS);
  }

  #grant(at: number): void {
    const { urgent, returned, patient, newcomer } = this.#queues;
    this.#patientsTurn = !this.#patientsTurn;
    const order = this.#patientsTurn ? [urgent, patient, returned, newcomer] : [urgent, returned, patient, newcomer];
    const [ticket] = order.find((queue) => queue.size > 0) ?? [];
    if (!ticket) return;
    this.#queues[ticket.rank].delete(ticket);
    this.#held++;
    this.#granted++;
    this.#grantedAt = performance.now();
    const ms = at - this.#group.store.now();
    const dueAt = this.#grantedAt + ms;
    this.#takesAt = dueAt - AHEAD_MS;
    ticket.state = 'reserved';
    if (ms < 1) this.#fallDue(ticket, dueAt);
    else this.#reserved.set(ticket, { at, timer: setTimeout(() => this.#fallDue(ticket, dueAt), Math.ceil(ms)) });
  }

  #fallDue(ticket: Ticket, dueAt: number): void {
    clearTimeout(this.#reserved.get(ticket)?.timer);
    this.#reserved.delete(ticket);
    ticket.state = 'due';
    ticket.dueAt = dueAt;
    ticket.onDue();
  }
}
