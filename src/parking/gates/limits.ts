import { deferred } from '../../async/deferred.js';
import { endsWithin } from '../../async/time.js';
import type { Limit } from '../../definition/limit.js';
import { digest } from '../../ledger/keys.js';
import { BY_LENGTH, PARK_FROM_MS } from '../wait.js';
import type { Group, Refusal } from './group.js';
import { HORIZON_MS } from './limit-state.js';
import { Limiter, type Rank, RETURNED_WAIT_MS, type Ticket } from './limiter.js';

/** How long a command of each rank waits in the queue. */
const PATIENCE_MS: Record<Rank, number> = {
  urgent: PARK_FROM_MS,
  returned: RETURNED_WAIT_MS,
  patient: Infinity,
  newcomer: PARK_FROM_MS,
};

/** Names a value of a limit's `by`, in Redis and among the parked commands. */
export const byDigest = (value: string | undefined): string => (value === undefined ? '' : digest(value, BY_LENGTH));

/** The limiters that one worker is using. */
export class Limits {
  readonly #group: Group;
  readonly #limiters = new Map<string, Limiter>();

  constructor(group: Group) {
    this.#group = group;
  }

  of(limit: Limit, by: string): Limiter {
    const name = `${by} ${limit.name}`;
    let limiter = this.#limiters.get(name);
    if (!limiter) {
      limiter = new Limiter(limit, this.#group.keys.limit(name), this.#group);
      this.#limiters.set(name, limiter);
    }
    return limiter;
  }

  tick(): void {
    for (const [name, limiter] of this.#limiters) if (limiter.tick()) this.#limiters.delete(name);
  }

  onJump(): void {
    for (const limiter of this.#limiters.values()) limiter.onJump();
  }
}

/** One command's dealings with its limit. It keeps its place in the queue between two calls of `ask`. */
export class Permit {
  readonly by: string;
  readonly #limits: Limits;
  readonly #limit: Limit;
  #place: { readonly limiter: Limiter; readonly ticket: Ticket } | undefined;

  constructor(limits: Limits, limit: Limit, by: string) {
    this.#limits = limits;
    this.#limit = limit;
    this.by = by;
  }

  get isDue(): boolean {
    return this.#place?.ticket.state === 'due';
  }

  /** Whether it is in the queue, and the rate has no permit to give until the clock has moved on. */
  get awaitsClock(): boolean {
    return this.#place?.ticket.state === 'queued' && this.#place.limiter.leadMs > HORIZON_MS;
  }

  /**
   * Gives nothing if the command may start now. After a refusal of under a second it is in the queue, and `onDue` is
   * called when it should ask again. The command has a handler slot for the length of the call.
   */
  async ask(rank: Rank, onDue: () => void): Promise<Refusal | undefined> {
    const limiter = this.#limits.of(this.#limit, this.by);
    const patienceMs = PATIENCE_MS[rank];
    if (this.#place && this.isDue && limiter.isStale(this.#place.ticket)) await this.#replaceStale(limiter);
    if (!this.#place) {
      const expectedMs = rank === 'newcomer' ? limiter.expectedMs : limiter.leadMs;
      if (expectedMs > patienceMs) return { ms: PARK_FROM_MS, expectedMs };
      this.#place = { limiter, ticket: limiter.join(rank, onDue) };
      await limiter.exchanged();
    }
    if (this.isDue) return undefined;
    const ticket = this.#place?.ticket;
    const leftMs = ticket?.state === 'reserved' ? Infinity : (ticket?.joinedAt ?? 0) + patienceMs - performance.now();
    if (leftMs > 0 && (leftMs === Infinity || limiter.leadMs <= patienceMs))
      return { ms: Math.min(Math.ceil(leftMs), PARK_FROM_MS - 1), expectedMs: 0 };
    this.giveBack();
    return { ms: PARK_FROM_MS, expectedMs: Math.max(limiter.expectedMs, PARK_FROM_MS) };
  }

  /** Resolves when it has a permit again, however long that takes, or when `giveBack` is called. */
  async regain(): Promise<void> {
    const limiter = this.#limits.of(this.#limit, this.by);
    const { promise, resolve } = deferred<void>();
    const ticket = limiter.join('urgent', resolve);
    this.#place = { limiter, ticket };
    while (!(await endsWithin(PARK_FROM_MS, promise)) && ticket.state !== 'ended');
  }

  /** When its attempt has ended, or it will not start after all. */
  giveBack(): void {
    this.#place?.limiter.leave(this.#place.ticket);
    this.#place = undefined;
  }

  /** It waited too long for a slot. So it keeps that slot while it gets the next permit, or the same could happen again. */
  async #replaceStale(limiter: Limiter): Promise<void> {
    this.giveBack();
    const { promise, resolve } = deferred<void>();
    this.#place = { limiter, ticket: limiter.join('urgent', resolve) };
    await endsWithin(PATIENCE_MS.urgent, promise);
    if (!this.isDue) this.giveBack();
  }
}
