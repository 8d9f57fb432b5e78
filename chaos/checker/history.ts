import type { Entry } from '../journal.js';
import type { Order } from '../order.js';

/** One record of the command topic. Duplicates share the `id`, and each has its own `delivery`. */
export interface CommandRecord {
  readonly id: string;
  readonly delivery: string;
  readonly partition: number;
  readonly offset: number;
  readonly sentAt: number;
  readonly replyTo: string;
  readonly order: Order;
  /** The time of a delayed command. */
  readonly runAt: number | undefined;
}

export interface Reply {
  /** The command's. */
  readonly id: string;
  readonly delivery: string;
  readonly status: number;
  /** All that must be the same in every reply to one id, as text. */
  readonly outcome: string;
  /** The run of the handler that gave the result or the rejection, if one did. */
  readonly run: string | undefined;
  /** The answer to a cancellation. */
  readonly cancelled: boolean | undefined;
  /** The outcome's timestamp, which is before it was stored. */
  readonly decidedAt: number;
  /** The record's timestamp, which is after the outcome was stored. */
  readonly sentAt: number;
}

export interface DeadLetter {
  readonly id: string;
  readonly delivery: string;
  readonly reason: string;
}

/** One record of the parking topic: an owner's fence, a parked command, or the tombstone that has that command's key. */
export interface ParkingRecord {
  readonly kind: 'fence' | 'command' | 'end';
  readonly partition: number;
  readonly offset: number;
  readonly key: string;
  /** Of the owner that wrote it. */
  readonly epoch: number;
  /** A parked command's id, and why it waits. */
  readonly id?: string;
  readonly reason?: string;
}

/** Everything that the checker knows of a run. All times are epoch milliseconds from one machine's clock. */
export interface History {
  readonly commands: readonly CommandRecord[];
  readonly replies: readonly Reply[];
  readonly deadLetters: readonly DeadLetter[];
  readonly parked: readonly ParkingRecord[];
  readonly deletedTopics: readonly string[];
  readonly journal: readonly Entry[];
}
