import { Notifier } from '../async/deferred.js';
import type { Amount } from '../parking/returned.js';

/**
 * Bounds the records that a worker holds. A partition may take more only while it holds less than what is still free,
 * so one that is stalled can fill half, the next a quarter, and the others always find room.
 */
export class Budget {
  readonly held: Amount = { count: 0, bytes: 0 };
  readonly freed = new Notifier();
  readonly #limit: Amount;

  constructor(limit: Amount) {
    this.#limit = limit;
  }

  /** What a partition that holds `own` may take now. Undefined if nothing. */
  roomFor(own: Amount): Amount | undefined {
    const count = Math.ceil((this.#limit.count - this.held.count - own.count) / 2);
    const bytes = Math.ceil((this.#limit.bytes - this.held.bytes - own.bytes) / 2);
    return count > 0 && bytes > 0 ? { count, bytes } : undefined;
  }

  hold(own: Amount, bytes: number): void {
    own.count++;
    own.bytes += bytes;
    this.held.count++;
    this.held.bytes += bytes;
  }

  release(own: Amount, bytes: number): void {
    own.count--;
    own.bytes -= bytes;
    this.held.count--;
    this.held.bytes -= bytes;
    this.freed.notify();
  }
}
