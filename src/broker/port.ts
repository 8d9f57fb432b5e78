/** Text travels as UTF-8. */
export type Bytes = Buffer | string;

/** A list of pairs, not an object: Kafka allows any name, and the same name twice. */
export type Header = readonly [name: Bytes, value: Bytes | null];

export interface OutgoingRecord {
  readonly topic: string;
  /** Chooses the partition as the Java client does. Records without a key are spread over the partitions. */
  readonly key: Bytes | null;
  readonly value: Bytes | null;
  readonly headers: readonly Header[];
  /** Overrides the choice by key. */
  readonly partition?: number;
  /** It is withdrawn, and rejected with `Unreachable`, rather than wait for a partition that takes nothing. */
  readonly impatient?: boolean;
}

export interface IncomingRecord {
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  /** Epoch milliseconds. */
  readonly timestamp: number;
  readonly key: Buffer | null;
  /** Null in a tombstone. */
  readonly value: Buffer | null;
  /** The first `ReadLimits.maxHeaders` of them. */
  readonly headers: readonly Header[];
  readonly headerCount: number;
  /** The memory that holding this record takes. */
  readonly size: number;
}

export interface ReadLimits {
  readonly maxHeaders: number;
  /** A compressed batch that expands past this stops its partition. */
  readonly maxBatchBytes: number;
}

/** The broker refused a record for good: trying again would not help. An outage never gives this. */
export class Undeliverable extends Error {
  override readonly name = 'Undeliverable';
  readonly reason: 'missing' | 'forbidden' | 'too-large' | 'invalid';

  constructor(reason: Undeliverable['reason'], message: string) {
    super(message);
    this.reason = reason;
  }
}

/**
 * An impatient record's partition has taken nothing for a second, although the rest of Kafka answers. An outage of all
 * Kafka never gives this. A record that had already left may still be stored.
 */
export class Unreachable extends Error {
  override readonly name = 'Unreachable';
}

/** A stretch of one partition. */
export interface Page {
  readonly records: IncomingRecord[];
  /** Where to go on. It is past the offset that was asked for, unless that is at or past `end`. */
  readonly next: number;
  /** The offset after the last record that can be read. */
  readonly end: number;
  /** A topic that is deleted and made again gets another. Older brokers have none. */
  readonly topicId: string | undefined;
}

export interface CompactedTopic {
  /** 0 if the topic is missing or may not be read. With `create`, also if it may not be written. */
  readonly partitions: number;
  /** Why records cannot safely be kept there, with the remedy. */
  readonly problem: string | undefined;
}

/** One partition, for as long as this reader has it. */
export interface Feed {
  readonly topic: string;
  readonly partition: number;
  /**
   * Aborts when the partition is taken away or the reader closes. A feed's offsets only rise, so it also ends when its
   * topic is made again or its partition loses records from the end, and the reader is given a new one.
   */
  readonly ended: AbortSignal;
  /**
   * The offset after everything read so far, including gaps that held no record for the reader. It begins at the
   * committed offset, or else at 0. If the partition starts later, `ready` resolves and `take` moves it there.
   */
  readonly position: number;
  /** Resolves when `take` has something to do or the feed has ended. Only a few batches are fetched ahead. */
  ready(): Promise<void>;
  /**
   * The next records: at most `count`, and no more once they add up to `bytes`. It may move `position` and give
   * none. Throws, and keeps throwing, at a batch that cannot be opened.
   */
  take(count: number, bytes: number): IncomingRecord[];
  /** Says that everything before `offset` is finished. The group commits it soon, and before it lets the feed go. */
  finish(offset: number): void;
}

export interface ReaderOptions {
  readonly topics: readonly string[];
  readonly limits: ReadLimits;
  /** Called for each partition that the reader is given. */
  readonly onFeed: (feed: Feed) => void;
}

export interface GroupOptions extends ReaderOptions {
  readonly group: string;
  readonly sessionTimeoutMs: number;
  /** This member knows of parked commands, and runs nothing ahead of them. */
  readonly seesParked?: boolean;
}

export interface Reader {
  /** A member of a group commits what is finished, then leaves. The broker can still publish, and be joined again. */
  close(): Promise<void>;
}

export interface PartitionLag {
  readonly topic: string;
  readonly partition: number;
  /** From the lowest unfinished offset to the end. Undefined if the broker did not say where that is. */
  readonly lag: number | undefined;
  /** It is at a batch that cannot be opened. */
  readonly stopped: boolean;
}

export interface GroupMember extends Reader {
  /** False while the group's coordinator does not answer, and once it is closed. */
  readonly inGroup: boolean;
  /** It was the only member at its last join. */
  readonly alone: boolean;
  /** Every member of the group's generation set `seesParked`. It changes before that generation gives any feed. */
  readonly allSeeParked: boolean;
  /** One for each of its partitions. It does not wait out an outage. */
  lags(): Promise<PartitionLag[]>;
  /** Ends every feed and starts over from the committed offsets. */
  rewind(): void;
}

/** Stops a record that has not left yet from leaving. */
export interface Cancellation {
  readonly aborted: boolean;
}

/** Told once of each record, by its index in the list: with no error when it is stored, or with what `publish` rejects with. */
export type OnPublished = (index: number, error?: unknown) => void;

/** What Behest needs of Kafka. Once connected, every call waits out an outage instead of failing. */
export interface Broker {
  /** Rejects, naming the cause, if the broker cannot be reached. */
  connect(): Promise<void>;
  /** Creates the topic if it is missing. Rejects if it is missing and cannot be created. */
  ensureTopic(topic: string, partitions: number): Promise<void>;
  /**
   * Checks a topic that needs one more partition than the largest of `forTopics`, and room for their records. With
   * `create`, it first creates the topic or adds partitions to it. A refusal is a `problem`, never a rejection.
   * One of `forTopics` that does not exist yet counts as having the `planned` partitions, by default none.
   */
  ensureCompactedTopic(
    topic: string,
    forTopics: readonly string[],
    create: boolean,
    planned?: number,
  ): Promise<CompactedTopic>;
  /**
   * Gives at once about `bytes` of the records from `offset` on, and at least one batch if there is any. An offset
   * before the partition's start reads from there. Rejects with `Undeliverable`, or at a batch that cannot be opened.
   */
  read(place: { topic: string; partition: number }, offset: number, bytes: number, limits: ReadLimits): Promise<Page>;
  /**
   * Resolves when all in-sync replicas have the record, or rejects with `Undeliverable`. Records for one partition
   * arrive in the order of the calls; a lost acknowledgement can make one arrive twice.
   */
  publish(record: OutgoingRecord, cancellation?: Cancellation): Promise<void>;
  /** As `publish` for each record, without a promise for each. One that must wait holds up no other partition's. */
  publishAll(records: readonly OutgoingRecord[], onPublished: OnPublished): void;
  /**
   * Gives the notes that are stored beside the group's offsets, and has later joins store what `note` gives, soon after
   * each change. A broker that does not outlive its process need not.
   */
  keepLedgerNotes?(group: string, topics: readonly string[], note: () => string): Promise<string[]>;
  /** Joins a consumer group, which starts from the earliest offset when it is new. Resolves once it is a member. */
  join(options: GroupOptions): Promise<GroupMember>;
  /** Reads every partition outside any group. Each record published after this resolves is delivered. */
  tail(options: ReaderOptions): Promise<Reader>;
  /** Rejects what is still waiting. */
  close(): Promise<void>;
}
