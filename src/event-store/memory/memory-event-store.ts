import type { Sql } from '../../definition/sql.js';
import { normalizeId } from '../../protocol/command-id.js';
import type { EventHeading, EventSearch, EventStoreAdmin } from '../admin-port.js';
import type {
  Append,
  Change,
  Commit,
  Committed,
  EventStore,
  QueuedEntry,
  Recorded,
  Snapshot,
  StoredEvent,
  Transaction,
} from '../port.js';
import { MemorySubscriptions } from './memory-subscriptions.js';

interface Stream {
  readonly events: StoredEvent[];
  snapshot?: Snapshot | undefined;
}

const NO_SQL: Sql = {
  query: () =>
    Promise.reject(new Error('the memory store runs no SQL: test projections, queries and ctx.tx on PostgreSQL')),
};

function fits({ expected, follows }: Append, events: readonly StoredEvent[]): boolean {
  if (follows !== undefined && follows !== events.at(-1)?.id) return false;
  return expected === events.length || expected === 'any' || expected === (events.length === 0 ? 'none' : 'exists');
}

/** One namespace's events in this process, shared by every worker that is given it. */
export class MemoryEventStore implements EventStore, EventStoreAdmin {
  readonly reachable = true;
  readonly hasSql = false;
  readonly sql = NO_SQL;
  readonly #logs = new Map<string, StoredEvent[]>();
  readonly subscriptions = new MemorySubscriptions(
    this.#logs,
    (change) => this.#tell(change),
    () => this.#now(),
  );
  readonly #streams = new Map<string, Stream>();
  readonly #commands = new Map<string, Recorded & { readonly until: number }>();
  readonly #fenced = new Set<string>();
  readonly #listeners = new Set<(change: Change) => void>();
  readonly #now: () => number;
  #outbox: QueuedEntry[] = [];
  #serial = 0;

  constructor(now: () => number = Date.now) {
    this.#now = now;
  }

  async connect(): Promise<void> {}

  async commit(commit: Commit): Promise<Committed> {
    const refusal = this.#refusalOf(commit);
    if (refusal) return refusal;
    const { id, record, lifeMs, append, outbox = [] } = commit;
    const position = append?.events.length ? this.#append(append) : 0;
    this.#commands.set(id, { record, position, until: this.#now() + lifeMs });
    for (const entry of outbox) this.#outbox.push({ ...entry, serial: ++this.#serial });
    if (outbox.length > 0) this.#tell('outbox');
    return {
      state: 'committed',
      position,
      version: append ? this.#stream(append.tenant, append.stream).events.length : 0,
    };
  }

  async recorded(id: string): Promise<Recorded | undefined> {
    return this.#recorded(id);
  }

  async fence(id: string, token: string): Promise<Recorded | undefined> {
    this.#fenced.add(JSON.stringify([id, token]));
    return this.#recorded(id);
  }

  async reopen(id: string, record: string): Promise<boolean> {
    return this.#recorded(id)?.record === record && this.#commands.delete(id);
  }

  async *related({ ids, tenant: only, since = 0 }: EventSearch): AsyncGenerator<EventHeading> {
    const sought = new Set(ids.map(normalizeId));
    for (const [tenant, log] of this.#logs) {
      if (tenant !== (only ?? tenant)) continue;
      for (const { data, metadata, revision, ...event } of log.toReversed()) {
        const links = [event.id, event.correlationId, event.causationId];
        if (event.time >= since && links.some((id) => sought.has(normalizeId(id)))) yield { ...event, tenant };
      }
    }
  }

  async expire(): Promise<number> {
    return [...this.#commands.keys()].filter((id) => !this.#recorded(id) && this.#commands.delete(id)).length;
  }

  async readStream(tenant: string, stream: string, after: number, limit: number): Promise<StoredEvent[]> {
    return this.#stream(tenant, stream).events.slice(after, after + limit);
  }

  async readAll(tenant: string, after: number, limit: number): Promise<StoredEvent[]> {
    return this.#logs.get(tenant)?.slice(after, after + limit) ?? [];
  }

  async head(tenant: string): Promise<number> {
    return this.#logs.get(tenant)?.length ?? 0;
  }

  async snapshot(tenant: string, stream: string): Promise<Snapshot | undefined> {
    return this.#stream(tenant, stream).snapshot;
  }

  async saveSnapshot(tenant: string, name: string, snapshot: Snapshot): Promise<void> {
    const stream = this.#stream(tenant, name);
    const outdated = stream.snapshot?.revision === snapshot.revision && stream.snapshot.version > snapshot.version;
    const eventId = stream.events[snapshot.version - 1]?.id;
    if (!outdated && eventId && eventId === (snapshot.eventId ?? eventId)) stream.snapshot = { ...snapshot, eventId };
  }

  async deleteSnapshot(tenant: string, stream: string): Promise<void> {
    this.#stream(tenant, stream).snapshot = undefined;
  }

  async outbox(limit: number): Promise<QueuedEntry[]> {
    return this.#outbox.slice(0, limit);
  }

  async clearOutbox(entries: readonly QueuedEntry[]): Promise<void> {
    const gone = new Map(entries.map(({ serial, value }) => [serial, value]));
    this.#outbox = this.#outbox.filter((entry) => gone.get(entry.serial) !== entry.value);
  }

  /** Its writes are checked when they are made and applied when it commits. It takes no locks in between. */
  async begin(): Promise<Transaction> {
    const writes: (() => Promise<unknown>)[] = [];
    // Nothing is locked here, so what PostgreSQL would have held off is caught at the commit.
    const conditions: (() => boolean)[] = [];
    return {
      sql: NO_SQL,
      batchingSql: NO_SQL,
      nestingSql: NO_SQL,
      broken: false,
      record: async (commit) => {
        const refusal = this.#refusalOf(commit);
        if (refusal) return refusal;
        conditions.push(() => !this.#refusalOf(commit));
        writes.push(() => this.commit(commit));
        return { state: 'committed', position: 0, version: 0 };
      },
      advance: async (checkpoint, from, to) => {
        const allowed = (): boolean => this.subscriptions.mayAdvance(checkpoint, from, to);
        if (!allowed()) return false;
        conditions.push(allowed);
        writes.push(() => this.subscriptions.advance(checkpoint, from, to));
        return true;
      },
      reset: async (checkpoint, to) => void writes.push(() => this.subscriptions.reset(checkpoint, to)),
      commit: async () => {
        const due = writes.splice(0);
        if (!conditions.splice(0).every((holds) => holds()))
          throw new Error('the transaction was rolled back, because its id or checkpoint had changed');
        await Promise.all(due.map((write) => write()));
      },
      rollback: () => void writes.splice(0),
    };
  }

  setUp(work: (sql: Sql) => Promise<void>): Promise<void> {
    return work(NO_SQL);
  }

  watch(listener: (change: Change) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** It outlives each of its users, and holds nothing that needs closing. */
  async close(): Promise<void> {}

  #recorded(id: string): Recorded | undefined {
    const found = this.#commands.get(id);
    return found && found.until >= this.#now() ? { record: found.record, position: found.position } : undefined;
  }

  #refusalOf({ id, token, append }: Commit): Committed | undefined {
    const recorded = this.#recorded(id);
    if (recorded) return { state: 'duplicate', ...recorded };
    const events = append ? this.#stream(append.tenant, append.stream).events : [];
    if (append && !fits(append, events)) return { state: 'conflict', version: events.length };
    return this.#fenced.has(JSON.stringify([id, token])) ? { state: 'fenced' } : undefined;
  }

  #append({ tenant, stream: name, events, metadata, correlationId, causationId, time }: Append): number {
    const log = this.#logs.get(tenant) ?? [];
    const stream = this.#stream(tenant, name);
    this.#logs.set(tenant, log);
    this.#streams.set(JSON.stringify([tenant, name]), stream);
    for (const event of events) {
      const place = { stream: name, version: stream.events.length + 1, position: log.length + 1 };
      const stored = { ...event, ...place, metadata, correlationId, causationId, time };
      stream.events.push(stored);
      log.push(stored);
    }
    this.#tell('events');
    return log.length;
  }

  #stream(tenant: string, name: string): Stream {
    return this.#streams.get(JSON.stringify([tenant, name])) ?? { events: [] };
  }

  #tell(change: Change): void {
    for (const listener of this.#listeners) listener(change);
  }
}
