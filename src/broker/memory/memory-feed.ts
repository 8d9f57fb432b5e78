import type { Notifier } from '../../async/deferred.js';
import { sharedAbortController } from '../../async/time.js';
import type { Feed, IncomingRecord, ReadLimits } from '../port.js';

export interface MemoryPartition {
  readonly topic: string;
  readonly partition: number;
  readonly records: IncomingRecord[];
  readonly changes: Notifier;
  /** By consumer group. */
  readonly committed: Map<string, number>;
}

export class MemoryFeed implements Feed {
  readonly topic: string;
  readonly partition: number;
  readonly source: MemoryPartition;
  position: number;
  readonly #limits: ReadLimits;
  readonly #group: string | undefined;
  readonly #ending = sharedAbortController();

  /** Starts at the group's committed offset, or without a group at the end. */
  constructor(source: MemoryPartition, limits: ReadLimits, group?: string) {
    this.topic = source.topic;
    this.partition = source.partition;
    this.source = source;
    this.position = group === undefined ? source.records.length : (source.committed.get(group) ?? 0);
    this.#limits = limits;
    this.#group = group;
  }

  get ended(): AbortSignal {
    return this.#ending.signal;
  }

  async ready(): Promise<void> {
    while (this.position >= this.source.records.length && !this.ended.aborted) await this.source.changes.next();
  }

  take(count: number, bytes: number): IncomingRecord[] {
    const records: IncomingRecord[] = [];
    for (let taken = 0; records.length < count && taken < bytes && !this.ended.aborted; this.position++) {
      const record = this.source.records[this.position];
      if (!record) break;
      records.push({ ...record, headers: record.headers.slice(0, this.#limits.maxHeaders) });
      taken += record.size;
    }
    return records;
  }

  finish(offset: number): void {
    if (this.#group !== undefined && !this.ended.aborted) this.source.committed.set(this.#group, offset);
  }

  end(): void {
    this.#ending.abort();
    this.source.changes.notify();
  }
}
