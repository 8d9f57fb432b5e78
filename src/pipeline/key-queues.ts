import { isBefore, type Position } from '../parking/entry.js';

/** Counts what has ended lately, by the scheduler's ticks, to say how many more are about to start. */
export class CompletionRate {
  #tick = 0;
  #inThisTick = 0;
  #inLastTick = 0;

  count(tick: number): void {
    this.#advance(tick);
    this.#inThisTick++;
  }

  /** In this tick and the last. */
  recent(tick: number): number {
    this.#advance(tick);
    return this.#inThisTick + this.#inLastTick;
  }

  /** A sixteenth of that, which is about one round trip to Redis in a busy worker. */
  lookahead(tick: number): number {
    return Math.min(MAX_LOOKAHEAD, this.recent(tick) >> 4);
  }

  #advance(tick: number): void {
    if (tick === this.#tick) return;
    this.#inLastTick = tick === this.#tick + 1 ? this.#inThisTick : 0;
    this.#inThisTick = 0;
    this.#tick = tick;
  }
}

const MAX_LOOKAHEAD = 256;

interface Queued extends Position {
  readonly admissions: number;
  readonly starts: number;
  /** Set if it has come back from parking. */
  readonly returned?: object;
}

/** One that comes from parking may belong further ahead, but never passes one that has started. */
const passes = (item: Queued, other: Queued): boolean =>
  isBefore(item, other) && (item.admissions > 0 || other.starts === 0);

/** A command's entry in its key's queue. It has its turn when no entry is ahead of it. */
export interface QueueEntry<Item extends Queued> {
  readonly item: Item;
  readonly queue: KeyQueue<Item>;
  /** Rises by one with each entry of the queue. */
  readonly number: number;
  ahead: QueueEntry<Item> | undefined;
  behind: QueueEntry<Item> | undefined;
}

/** The commands of one key, in order, that have not passed their turn. */
export class KeyQueue<Item extends Queued> {
  readonly rate = new CompletionRate();
  /** The scheduler's tick when it was made. */
  readonly since: number;
  first: QueueEntry<Item> | undefined;
  /** The position of the key's first command that is parked, and not in memory. Those from there on may not start. */
  blockedFrom: Position | undefined;
  /** The earliest entry that has not been offered admission ahead of its turn. */
  nextToAdmit: QueueEntry<Item> | undefined;
  readonly #key: string;
  readonly #queues: Map<string, KeyQueue<Item>>;
  #last: QueueEntry<Item> | undefined;
  #entries = 0;

  /** `queues` has those of one partition. */
  constructor(queues: Map<string, KeyQueue<Item>>, key: string, tick: number) {
    this.since = tick;
    this.#queues = queues;
    this.#key = key;
    queues.set(key, this);
  }

  /** An item that comes back takes the place that its position gives it. */
  add(item: Item): QueueEntry<Item> {
    let ahead = this.#last;
    while (ahead && passes(item, ahead.item)) ahead = ahead.ahead;
    const behind = ahead ? ahead.behind : this.first;
    const entry = { item, queue: this, number: behind?.number ?? this.#entries++, ahead, behind };
    if (ahead) ahead.behind = entry;
    else this.first = entry;
    if (behind) behind.ahead = entry;
    else this.#last = entry;
    if (this.nextToAdmit === behind) this.nextToAdmit = entry;
    return entry;
  }

  /**
   * A crash can leave several parked records of one command, all at its position. One that has come back does not wait
   * for the others, since there may be no room for them beside it. Its admission finds out whether it still counts.
   */
  blocks(item: Item): boolean {
    const from = this.blockedFrom;
    return from !== undefined && (item.returned ? isBefore(from, item) : !isBefore(item, from));
  }

  countBefore(position: Position): number {
    let count = 0;
    for (let entry = this.first; entry && isBefore(entry.item, position); entry = entry.behind) count++;
    return count;
  }

  remove(entry: QueueEntry<Item>): void {
    const { ahead, behind } = entry;
    if (ahead) ahead.behind = behind;
    else this.first = behind;
    if (behind) behind.ahead = ahead;
    else this.#last = ahead;
    if (this.nextToAdmit === entry) this.nextToAdmit = behind;
  }

  forgetIfEmpty(): void {
    if (!this.first && this.#queues.get(this.#key) === this) this.#queues.delete(this.#key);
  }
}
