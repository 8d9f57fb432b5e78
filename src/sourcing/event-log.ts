import { randomUUID } from 'node:crypto';
import { parseMarkedJson, stringifyState, stringifyValue } from '../codec/json/json.js';
import type { Aggregate } from '../definition/aggregate.js';
import type { AnyEventType, DomainEvent, RecordedEvent } from '../definition/event.js';
import { expect, expectOnly, expectWhole } from '../definition/expect.js';
import { type ExpectedVersion, MAX_NAME_BYTES, PAGE_SIZE, type StoredEvent } from '../event-store/port.js';
import { quote } from '../protocol/text.js';
import { type Instances, instanceRefOf } from './aggregates/instances.js';
import { storedRevision } from './aggregates/snapshot-coding.js';
import type { SubscriptionDependencies } from './dependencies.js';
import { decodeEvent, type EventTypes, encodeEvent, isStorableName } from './event-coding.js';
import { pageAfter, WENT_BACK } from './history.js';
import { observeCommit, observeRead } from './observe.js';
import { withTrace } from './stored-trace.js';
import { type EventFeed, openFeed, type SubscribeOptions } from './subscriptions/event-feed.js';

/** The options of `append`. */
export interface AppendOptions {
  /**
   * Appends only if the stream is at this version. `none` means that it has no events, and `exists` that it has some.
   * Default: `any`.
   */
  readonly expected?: ExpectedVersion;
  /** The `metadata` to store with each event. Default: none. */
  readonly metadata?: Readonly<Record<string, unknown>>;
  /** The correlation id to store with each event. Default: a new UUID. */
  readonly correlationId?: string;
  /** The causation id to store with each event. Default: the correlation id. */
  readonly causationId?: string;
}

/** An aggregate instance's state at one version of its stream. */
export interface StreamSnapshot {
  /** The version of the last event that the state includes. */
  readonly version: number;
  /** The aggregate's `snapshot.version` when the state was stored. */
  readonly stateVersion: number;
  /** The instance's state. */
  readonly state: unknown;
}

/**
 * Reads and appends one tenant's events, outside any command. `worker.events()` returns one. The service must know each
 * event's type. While PostgreSQL is out of reach, calls wait.
 */
export interface EventLog {
  /** Appends all of the events to a stream, or none of them if the stream is not at the `expected` version. */
  append(
    stream: string,
    events: readonly DomainEvent[],
    options?: AppendOptions,
  ): Promise<
    | {
        /** Whether the events were appended. */
        readonly ok: true;
        /** The position of the last event that was appended. */
        readonly position: number;
      }
    | {
        /** Whether the events were appended. */
        readonly ok: false;
        /** The version that the stream has, which is not the expected one. */
        readonly version: number;
      }
  >;
  /** Reads one stream's events in order. They are fetched 1,000 at a time. */
  read(
    stream: string,
    options?: {
      /** Reads only the events after this version. Default: 0, which reads them all. */
      readonly after?: number;
    },
  ): AsyncIterable<RecordedEvent>;
  /** Reads the events of all streams, in the order of their positions. They are fetched 1,000 at a time. */
  readAll(options?: {
    /** Reads only the events after this position. Default: 0, which reads them all. */
    readonly after?: number;
  }): AsyncIterable<RecordedEvent>;
  /** Opens a feed of events as they are committed. With a `name`, the feed resumes where it was last acknowledged. */
  subscribe(options?: SubscribeOptions): Promise<EventFeed>;
  /** Loads the current state of an aggregate's instance. */
  state<State, Events extends AnyEventType>(
    aggregate: Aggregate<State, Events>,
    id: string,
  ): Promise<{
    /** The instance's state, which is the initial state if it has no events. */
    readonly state: State;
    /** The version of its last event, or 0 if it has none. */
    readonly version: number;
  }>;
  /** Resolves with a stream's stored snapshot, or with undefined if it has none. */
  snapshot(stream: string): Promise<StreamSnapshot | undefined>;
  /** Stores a snapshot. Does nothing if the stream has no such version, or already has a later snapshot. */
  saveSnapshot(stream: string, snapshot: StreamSnapshot): Promise<void>;
  /** Deletes a stream's snapshot, if it has one. The events stay. */
  deleteSnapshot(stream: string): Promise<void>;
}

/** An append is recorded like a command, so that it can be repeated after a lost answer. This outlasts any outage. */
const APPEND_LIFE_MS = 7 * 24 * 3_600_000;

function expectStream(stream: string): void {
  expect(isStorableName(stream), "a stream's name", `text of 1 to ${MAX_NAME_BYTES} bytes`, stream);
}

async function* paged(
  types: EventTypes,
  by: 'version' | 'position',
  start: number,
  read: (after: number, limit: number) => Promise<StoredEvent[]>,
): AsyncGenerator<RecordedEvent> {
  expectWhole('after', start, 0, Number.MAX_SAFE_INTEGER);
  for (let last: StoredEvent | undefined; ; ) {
    const page = await pageAfter(last?.[by] ?? start, last?.id, read);
    if (!page) throw new Error(`${WENT_BACK}, and some of them were part of this read: start it again`);
    for (const stored of page) yield decodeEvent(stored, types);
    last = page[PAGE_SIZE - 1];
    if (!last) return;
  }
}

/** @internal */
export function eventLog(
  { service, store, settings }: SubscriptionDependencies,
  instances: Instances,
  tenant: string,
  stopped: AbortSignal,
): EventLog {
  const types: EventTypes = service.sourced?.events ?? new Map();
  return {
    async append(stream, given, options = {}) {
      // A misspelt `expected` would append at any version.
      expectOnly('append', options, ['expected', 'metadata', 'correlationId', 'causationId']);
      const { expected = 'any', correlationId = randomUUID(), causationId = correlationId } = options;
      expectStream(stream);
      expect(Array.isArray(given) && given.length > 0, 'events', 'a list that is not empty', given);
      if (expected !== 'any' && expected !== 'none' && expected !== 'exists')
        expectWhole('expected', expected, 0, Number.MAX_SAFE_INTEGER);
      const events = await Promise.all(
        given.map(async (event) => encodeEvent(event, types, 'the service', settings.maxResultBytes)),
      );
      const origin = {
        metadata: withTrace(stringifyValue('metadata', { ...options.metadata }, 'none', 'untyped')),
        correlationId: String(correlationId),
        causationId: String(causationId),
      };
      const append = { tenant, stream, expected, events, ...origin, time: settings.now() };
      const commit = { id: randomUUID(), token: '', record: 'append', lifeMs: APPEND_LIFE_MS, append };
      const committed = await observeCommit(settings, () => store.commit(commit));
      if (committed.state === 'fenced') throw new Error('an append was fenced, although it has no reservation');
      return committed.state === 'conflict'
        ? { ok: false, version: committed.version }
        : { ok: true, position: committed.position };
    },
    read: (stream, { after = 0 } = {}) =>
      paged(types, 'version', after, (from, limit) =>
        observeRead(settings, () => store.readStream(tenant, stream, from, limit)),
      ),
    readAll: ({ after = 0 } = {}) =>
      paged(types, 'position', after, (from, limit) => observeRead(settings, () => store.readAll(tenant, from, limit))),
    async subscribe(options = {}) {
      expectOnly('subscribe', options, ['name', 'from', 'stream']);
      if (options.name !== undefined && service.sourced?.subscriptions.has(options.name)) {
        throw new TypeError(`${quote(options.name)} is a subscription that the service runs: choose another name`);
      }
      return openFeed({ store, settings }, types, tenant, options, stopped);
    },
    async state<State, Events extends AnyEventType>(aggregate: Aggregate<State, Events>, id: string) {
      const listed = service.sourced?.aggregates.get(aggregate?.name);
      expect(listed !== undefined, 'the aggregate', "one that the service's handlers use", aggregate?.name);
      const { state, version } = await instances.load(instanceRefOf(listed, tenant, id));
      return { state: state as State, version };
    },
    async snapshot(stream) {
      const stored = await store.snapshot(tenant, stream);
      return (
        stored && {
          version: stored.version,
          stateVersion: Math.abs(stored.revision),
          state: parseMarkedJson(stored.state),
        }
      );
    },
    async saveSnapshot(stream, { version, stateVersion, state }) {
      expectWhole('version', version, 1, Number.MAX_SAFE_INTEGER);
      expectWhole('stateVersion', stateVersion, 1);
      const json = stringifyState(state);
      await store.saveSnapshot(tenant, stream, { version, revision: storedRevision(stateVersion, json), state: json });
    },
    deleteSnapshot: (stream) => store.deleteSnapshot(tenant, stream),
  };
}
