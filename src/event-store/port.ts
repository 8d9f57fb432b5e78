import type { Sql } from '../definition/sql.js';

/*
 * A store serves one namespace, in which each tenant has one log of events; the empty tenant is a service's without
 * tenants. Positions in a log start at 1 and rise in commit order, so a reader that has seen one has seen all before
 * it. They may have holes. Versions in a stream start at 1 and have none.
 */

/** Bytes in the name of a stream, a tenant or a process instance: an index entry has a limited size. */
export const MAX_NAME_BYTES = 200;
export const PAGE_SIZE = 1000;

export interface NewEvent {
  /** A UUID. */
  readonly id: string;
  readonly type: string;
  /** Which shape of the type the data has, from 1. */
  readonly revision: number;
  /** JSON. */
  readonly data: string;
}

/** What the events of one append share. */
export interface EventOrigin {
  /** JSON. */
  readonly metadata: string;
  readonly correlationId: string;
  readonly causationId: string;
  /** Epoch milliseconds. */
  readonly time: number;
}

export interface StoredEvent extends NewEvent, EventOrigin {
  readonly stream: string;
  readonly version: number;
  readonly position: number;
}

/** One very event. After a restore, its position alone may be another's. */
export type EventMark = Pick<StoredEvent, 'position' | 'id'>;

/** `none` is version 0. */
export type ExpectedVersion = number | 'any' | 'none' | 'exists';

export interface Append extends EventOrigin {
  readonly tenant: string;
  readonly stream: string;
  readonly expected: ExpectedVersion;
  /** The id that the stream's last event must have. */
  readonly follows?: string | undefined;
  /** With none, the commit still depends on the version. */
  readonly events: readonly NewEvent[];
}

/** A follow-up command, waiting to be published. */
export interface OutboxEntry {
  readonly topic: string;
  readonly key: string | null;
  readonly value: string;
}

export interface QueuedEntry extends OutboxEntry {
  readonly serial: number;
}

/** An id and its outcome, and all that stands or falls with them. */
export interface Commit {
  readonly id: string;
  /** The reservation that commits. One that has been fenced cannot. */
  readonly token: string;
  /** The ledger's record of the outcome. */
  readonly record: string;
  readonly lifeMs: number;
  readonly append?: Append;
  readonly outbox?: readonly OutboxEntry[];
}

export interface Recorded {
  readonly record: string;
  /** Of its last event; 0 if it had none. */
  readonly position: number;
}

export type Committed =
  /** `version` is the stream's afterwards. */
  | { readonly state: 'committed'; readonly position: number; readonly version: number }
  /** The id has an outcome already. After a lost answer it is this commit's own. */
  | ({ readonly state: 'duplicate' } & Recorded)
  /** The stream is at another `version`, or ends in another event. */
  | { readonly state: 'conflict'; readonly version: number }
  | { readonly state: 'fenced' };

export interface Snapshot {
  /** The stream's version that `state` stands for. */
  readonly version: number;
  /** The shape of `state`. */
  readonly revision: number;
  /** JSON. */
  readonly state: string;
  /** Of the event at `version`. A snapshot that is read has it. */
  readonly eventId?: string | undefined;
}

/** How far one subscription is in one tenant's log. */
export interface Checkpoint {
  readonly name: string;
  readonly tenant: string;
  readonly position: number;
  /** The furthest position that it had before a reset. */
  readonly handled: number;
  /** The log's last position. */
  readonly head: number;
  readonly paused: boolean;
  /** Why it has stopped, if it has. */
  readonly error: string | undefined;
}

export interface CheckpointName extends Pick<Checkpoint, 'name' | 'tenant'> {
  /** The last event that was read. The checkpoint advances only while the log has it. */
  readonly seen?: EventMark | undefined;
}

export interface ChangedCheckpoints {
  /** For the next call. */
  readonly cursor: string | undefined;
  /** Whether these are all that are behind, and no others. */
  readonly complete: boolean;
  readonly checkpoints: readonly Checkpoint[];
}

export interface Timer {
  readonly name: string;
  /** Epoch milliseconds. */
  readonly due: number;
  /** Of the event that led to it. */
  readonly position: number;
}

export interface ProcessInstance {
  /** JSON. Null once it has stopped. */
  readonly state: string | null;
  /** Of the last event that it handled. */
  readonly position: number;
  /** In the order in which they fire. Undefined if it has never had any. */
  readonly timers?: readonly Timer[] | undefined;
  /** How many timers have fired since its last event. Of two saves with one `position`, the higher is further. */
  readonly fired?: number | undefined;
}

/** By their ids. */
export type ProcessInstances = ReadonlyMap<string, ProcessInstance>;

export type Change = 'events' | 'checkpoints' | 'outbox' | 'subscriptions';

/** Work whose transaction has a `brokenBy` this many times in a row is taken to be the cause. */
export const MAX_INTERRUPTIONS = 5;

/** Users' SQL, together with a commit or a checkpoint. Its calls do not wait out an outage: they set `broken`. */
export interface Transaction {
  readonly sql: Sql;
  /** The same, but statements with values that are asked for together share a round trip, and all get the error if one fails. */
  readonly batchingSql: Sql;
  /** The same as `sql`, but a BEGIN and a COMMIT of the user's do nothing, so what they enclose commits with the rest. */
  readonly nestingSql: Sql;
  /** The connection was lost, the disk is full or a rival won, so nothing is known to be wrong with the user's SQL. */
  readonly broken: boolean;
  /** The server's error, if the user's SQL could have brought it about all the same. */
  readonly brokenBy?: Error | undefined;
  /** Stores an id, its outcome and its outbox; it takes no events. */
  record(commit: Omit<Commit, 'append'>): Promise<Committed>;
  advance(checkpoint: CheckpointName, from: number, to: number): Promise<boolean>;
  reset(checkpoint: CheckpointName, to: number): Promise<void>;
  commit(): Promise<void>;
  /** Does nothing if it has ended. */
  rollback(): void;
}

/** Where named subscriptions stand, and who runs them. */
export interface SubscriptionStore {
  /** Creates it, unless it exists. A tenant that appears later is read from its origin. */
  register(name: string, from: number | 'now'): Promise<void>;
  registered(): Promise<string[]>;
  /**
   * Takes or renews, for `ms`, each name that no other owner has, and gives those that `owner` now has. 0 gives them
   * up. Only registered names can be leased.
   */
  lease(names: readonly string[], owner: string, ms: number): Promise<string[]>;
  /** One for each registered name and each tenant that has a log, narrowed by `filter`. */
  checkpoints(filter: { name?: string; tenant?: string; behind?: boolean; stopped?: boolean }): Promise<Checkpoint[]>;
  /**
   * Those of the tenants in `asked`, and of tenants that got events, were moved back or had their error changed since
   * the call that gave `cursor`. Without a cursor that it can trust, it gives all that are behind.
   */
  changedCheckpoints(name: string, cursor: string | undefined, asked: readonly string[]): Promise<ChangedCheckpoints>;
  /**
   * False unless it is at `from`, the log reaches `to`, and the subscription exists and is not paused. Saves those of
   * `instances` that are further than their stored selves, even if it is paused, and forgets stopped ones up to `to`.
   */
  advance(checkpoint: CheckpointName, from: number, to: number, instances?: ProcessInstances): Promise<boolean>;
  /** Moves it to `to`, clears its error and forgets its process instances. */
  reset(checkpoint: CheckpointName, to: number): Promise<void>;
  stop(checkpoint: CheckpointName, error: string): Promise<void>;
  /** Clears its errors, for every tenant. */
  retry(name: string): Promise<void>;
  /** False if there is no such subscription. */
  setPaused(name: string, paused: boolean): Promise<boolean>;
  /** False if there is no such subscription. */
  remove(name: string): Promise<boolean>;
  /** Those that exist. Undefined if the checkpoint is not `at` that position. */
  instances(checkpoint: CheckpointName, at: number, ids: readonly string[]): Promise<ProcessInstances | undefined>;
  /**
   * The checkpoints of the tenants that have the next timers, soonest first, each with the time of its first. It leaves
   * out the tenants in `except`, and those in which the subscription is paused or has stopped.
   */
  nextTimers(name: string, except: readonly string[]): Promise<(Checkpoint & { readonly due: number })[]>;
  /** The ids of instances that have a timer due by `time`, soonest first. */
  dueInstances(checkpoint: CheckpointName, time: number, limit: number): Promise<string[]>;
  /** Every timer that was due by this time had fired before the last reset. 0 if there was none. */
  timersHandled(checkpoint: CheckpointName): Promise<number>;
}

/** What Behest needs of PostgreSQL. Once connected, every call waits out an outage and is safe to repeat. */
export interface EventStore {
  /** Rejects, naming the cause, if it cannot be reached, or its schema has a breaking change or, without `migrate`, is older. */
  connect(migrate: boolean): Promise<void>;
  /** After `connect`. Throws if a worker could not work there, as on a replica. */
  checkForWorker?(): Promise<void>;
  /** False during an outage. */
  readonly reachable: boolean;
  /** Whether a transaction can run SQL. */
  readonly hasSql: boolean;
  /** Outside any transaction. It does not wait out an outage. */
  readonly sql: Sql;
  readonly subscriptions: SubscriptionStore;

  /** All of it or none. Concurrent calls share a statement, and one that is refused affects no other. */
  commit(commit: Commit): Promise<Committed>;
  recorded(id: string): Promise<Recorded | undefined>;
  /** Keeps `token` from ever committing the id, and gives the outcome if there is one already. */
  fence(id: string, token: string): Promise<Recorded | undefined>;
  /** Deletes some of the ids whose life has ended, and gives their number. */
  expire(): Promise<number>;

  /** Events after the version `after`, in order. */
  readStream(tenant: string, stream: string, after: number, limit: number): Promise<StoredEvent[]>;
  /** Events after the position `after`, in order. */
  readAll(tenant: string, after: number, limit: number): Promise<StoredEvent[]>;
  /** 0 if the tenant has no events. */
  head(tenant: string): Promise<number>;

  snapshot(tenant: string, stream: string): Promise<Snapshot | undefined>;
  /** Does nothing if the stream lacks the snapshot's version or event, or has a later snapshot of the same revision. */
  saveSnapshot(tenant: string, stream: string, snapshot: Snapshot): Promise<void>;
  deleteSnapshot(tenant: string, stream: string): Promise<void>;

  /** The oldest entries. */
  outbox(limit: number): Promise<QueuedEntry[]>;
  /** Leaves an entry that has one of their serials and another value. */
  clearOutbox(entries: readonly QueuedEntry[]): Promise<void>;

  /** The server ends a transaction that is idle for `idleMs`, so that a frozen worker holds no locks. */
  begin(idleMs: number): Promise<Transaction>;
  /** Runs users' table definitions in a transaction, one worker at a time. */
  setUp(work: (sql: Sql) => Promise<void>): Promise<void>;
  /** Tells of changes by any worker, until the function that it gives is called. It is a hint: some may be missed. */
  watch(listener: (change: Change) => void): () => void;
  /** Rejects what is still waiting. */
  close(): Promise<void>;
}
