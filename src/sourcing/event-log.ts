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

export interface AppendOptions {
  /** The stream's version now; `none` is 0. Default `any`. */
  readonly expected?: ExpectedVersion;
  readonly metadata?: Readonly<Record<string, unknown>>;
  /** Default: a new UUID. */
  readonly correlationId?: string;
  /** Default: the correlation id. */
  readonly causationId?: string;
}

export interface StreamSnapshot {
  /** The stream's version that the state stands for. */
  readonly version: number;
  /** The aggregate's `snapshot.version`. */
  readonly stateVersion: number;
  readonly state: unknown;
}

/** One tenant's events, outside any command. Their types must be known to the service. Calls wait out an outage. */
export interface EventLog {
  /** Appends all of the events or none. Gives the last one's position, or with `ok: false` the version that it found. */
  append(
    stream: string,
    events: readonly DomainEvent[],
    options?: AppendOptions,
  ): Promise<{ readonly ok: true; readonly position: number } | { readonly ok: false; readonly version: number }>;
  /** A stream's events after the version `after` (default 0), read in pages of 1,000. */
  read(stream: string, options?: { readonly after?: number }): AsyncIterable<RecordedEvent>;
  /** All events after the position `after` (default 0), read in pages of 1,000. */
  readAll(options?: { readonly after?: number }): AsyncIterable<RecordedEvent>;
  subscribe(options?: SubscribeOptions): Promise<EventFeed>;
  /** An instance as it is now. Its version is 0 if it does not exist. */
  state<State, Events extends AnyEventType>(
    aggregate: Aggregate<State, Events>,
    id: string,
  ): Promise<{ readonly state: State; readonly version: number }>;
  snapshot(stream: string): Promise<StreamSnapshot | undefined>;
  /** Does nothing if the stream has no such version, or has a later snapshot. */
  saveSnapshot(stream: string, snapshot: StreamSnapshot): Promise<void>;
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
