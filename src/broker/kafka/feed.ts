import { Notifier } from '../../async/deferred.js';
import { sharedAbortController } from '../../async/time.js';
import { messageOf } from '../../protocol/text.js';
import type { Feed, IncomingRecord, ReadLimits } from '../port.js';
import { BatchReader, firstOffsetOf, offsetAfter, splitBatches, transactionOf } from './read-batch.js';
import type { AbortedTransaction } from './record-api.js';

/** The next fetch starts when less than this is left, so that it is back before the reader runs dry. */
const LOW_WATER_BYTES = 256 * 1024;

/** A stretch of offsets. */
interface Buffered {
  /** Undefined where there is nothing to read: an aborted batch, a transaction's marker, or deleted records. */
  readonly batch: Buffer | undefined;
  readonly bytes: number;
  /** A fetch gives whole batches, which may begin before the offset that was asked for. */
  readonly from: number;
  readonly next: number;
}

/** A partition's batches, fetched and not yet read. */
export class KafkaFeed implements Feed {
  readonly topic: string;
  readonly partition: number;
  position: number;
  /** What to commit. */
  finished: number;
  committed: number;
  fetchOffset: number;
  /** Kafka does not have `fetchOffset`, so the earliest offset must be looked up. */
  outOfRange = false;
  leader: number | undefined;
  /** Fetches and lookups that failed in a row. */
  failures = 0;
  onHungry: () => void = () => {};

  readonly #limits: ReadLimits;
  readonly #ending = sharedAbortController();
  readonly #changes = new Notifier();
  readonly #buffered: Buffered[] = [];
  #bufferedBytes = 0;
  #reader: BatchReader | undefined;
  #failure: Error | undefined;

  /** Without an offset, it starts from the earliest. */
  constructor(topic: string, partition: number, offset: number | undefined, limits: ReadLimits) {
    this.topic = topic;
    this.partition = partition;
    this.fetchOffset = this.position = offset ?? 0;
    this.finished = this.committed = offset ?? -1;
    this.#limits = limits;
  }

  get ended(): AbortSignal {
    return this.#ending.signal;
  }

  get hungry(): boolean {
    return this.#bufferedBytes < LOW_WATER_BYTES && !this.#failure;
  }

  get stopped(): boolean {
    return this.#failure !== undefined;
  }

  receive(bytes: Buffer, abortedTransactions: readonly AbortedTransaction[]): void {
    const from = this.fetchOffset;
    const upcoming = abortedTransactions.toSorted((a, b) => b.firstOffset - a.firstOffset);
    const aborting = new Set<string>();
    // A small share of a large response is copied, so that a paused partition does not keep all of it in memory.
    const own = bytes.buffer.byteLength > 4 * Math.max(bytes.length, 16_384) ? Buffer.from(bytes) : bytes;
    for (const batch of splitBatches(own)) {
      this.fetchOffset = Math.max(from, offsetAfter(batch));
      for (let next = upcoming.at(-1); next && next.firstOffset < offsetAfter(batch); next = upcoming.at(-1)) {
        aborting.add(next.producerId);
        upcoming.pop();
      }
      const transaction = transactionOf(batch);
      const skip = transaction !== undefined && (transaction.ends || aborting.has(transaction.producerId));
      if (transaction?.ends) aborting.delete(transaction.producerId);
      this.#buffer({ batch: skip ? undefined : batch, bytes: batch.length, from, next: this.fetchOffset });
    }
  }

  /** Passes over records that Kafka has deleted, once those that were fetched are read. */
  skipTo(offset: number): void {
    this.#buffer({ batch: undefined, bytes: 0, from: this.fetchOffset, next: offset });
    this.fetchOffset = offset;
    this.outOfRange = false;
  }

  async ready(): Promise<void> {
    while (this.#buffered.length === 0 && !this.ended.aborted) await this.#changes.next();
  }

  take(count: number, bytes: number): IncomingRecord[] {
    if (this.#failure) throw this.#failure;
    const records: IncomingRecord[] = [];
    let takenBytes = 0;
    for (let head = this.#buffered[0]; head && records.length < count && takenBytes < bytes; head = this.#buffered[0]) {
      const record = this.#next(head);
      if (this.#failure) break;
      if (!record) {
        this.position = head.next;
        this.#bufferedBytes -= head.bytes;
        this.#buffered.shift();
        this.#reader = undefined;
      } else if (record.offset >= head.from) {
        records.push(record);
        takenBytes += record.size;
        this.position = record.offset + 1;
      }
    }
    if (this.hungry) this.onHungry();
    return records;
  }

  finish(offset: number): void {
    this.finished = offset;
  }

  end(): void {
    this.#buffered.length = 0;
    this.#reader = undefined;
    this.#ending.abort();
    this.#changes.notify();
  }

  #buffer(stretch: Buffered): void {
    this.#buffered.push(stretch);
    this.#bufferedBytes += stretch.bytes;
    this.#changes.notify();
  }

  #next({ batch }: Buffered): IncomingRecord | undefined {
    if (!batch) return undefined;
    try {
      this.#reader ??= new BatchReader(batch, this, this.#limits);
      return this.#reader.next();
    } catch (error) {
      const offsets = `offsets ${firstOffsetOf(batch)} to ${offsetAfter(batch) - 1}`;
      this.#failure = new Error(
        `the batch at ${offsets} of ${this.topic} partition ${this.partition} cannot be read: ${messageOf(error)}`,
      );
      this.#reader = undefined;
      return undefined;
    }
  }
}
