import type { IncomingRecord, ReadLimits } from './port.js';

export interface Place {
  readonly topic: string;
  readonly partition: number;
}

/** A partition's offsets from `from` up to, but without, `to`. */
export interface Range extends Place {
  readonly from: number;
  readonly to: number;
  /** The offsets mean nothing in a later topic of the same name. */
  readonly topicId?: string;
}

export interface GroupDescription {
  /** Kafka's word: `Stable`, `PreparingRebalance`, `CompletingRebalance`, `Empty`, or `Dead` if there is no such group. */
  readonly state: string;
  readonly members: readonly {
    readonly id: string;
    readonly host: string;
    readonly assignment: ReadonlyMap<string, readonly number[]>;
  }[];
}

/** What an operator asks of the broker. Nothing here joins a group or changes anything. */
export interface BrokerAdmin {
  /** How many partitions the topic has, or why it cannot be used. */
  partitions(topic: string): Promise<number | 'missing' | 'forbidden'>;
  mayRead(topic: string): Promise<boolean>;
  /**
   * By partition: its first offset, its end, or the first offset whose time is at least `at`, which is -1 if there is
   * none. Undefined for a partition without a leader. Rejects, with the remedy, if the topic cannot be used.
   */
  offsets(topic: string, at: 'start' | 'end' | number): Promise<(number | undefined)[]>;
  /** What each partition holds now, or all from its first record whose time is at least `since`. */
  ranges(topic: string, since?: number): Promise<Range[]>;
  /**
   * A page at a time. `onPassed` is told how many offsets each page covers. Throws at a batch that cannot be opened,
   * and when `signal` aborts.
   */
  read(
    range: Range,
    limits: ReadLimits,
    onPassed: (offsets: number) => void,
    signal?: AbortSignal,
  ): AsyncIterable<IncomingRecord[]>;
  group(name: string): Promise<GroupDescription>;
  /** For each partition, the offset that the group goes on from, or undefined if it has committed none. */
  committed(group: string, places: readonly Place[]): Promise<(number | undefined)[]>;
}

export function sizeOf(ranges: readonly Range[]): number {
  return ranges.reduce((sum, { from, to }) => sum + Math.max(0, to - from), 0);
}
