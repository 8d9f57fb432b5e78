import { randomBytes } from 'node:crypto';
import type { Service } from '../definition/service.js';
import type { EventStore } from '../event-store/port.js';
import { followUpListeners } from '../pipeline/attempt/follow-ups.js';
import { requestStubs } from '../pipeline/attempt/outgoing-request.js';
import { isTopicName, namespaceOf, topicOf } from '../protocol/topics.js';
import type { WorkerOptions } from '../settings/worker.js';
import { settingsFor } from '../wiring/open-ledger.js';
import { eventStoreFor } from '../wiring/open-store.js';
import { startWorker, type Worker } from '../worker/worker.js';
import { FollowUps } from './follow-ups.js';
import { backendAt } from './memory-backend.js';
import type { RequestStubs } from './request-stubs.js';
import { TestBroker } from './test-broker.js';

/** One worker, with topics and stores that start empty and that nothing else uses. */
export interface Sandbox {
  readonly service: Service;
  readonly worker: Worker;
  readonly broker: TestBroker;
  readonly followUps: FollowUps;
  readonly eventStore: EventStore | undefined;
  /** The time by which commands and timers fall due. */
  now(): number;
  /** False on real stores. */
  readonly clockStands: boolean;
  /** Wakes whatever waits for a time, after the clock has been moved. */
  clockMoved(): void;
  /** Stops the worker, and erases what it stored. */
  close(): Promise<void>;
}

/** A backoff that fits in the default time of a wait passes by itself, so that a test need not move the clock for it. */
const SHORT_BACKOFF_MS = 4000;

/** The stores are in memory and follow `now`. Without it they are Redis and PostgreSQL. */
export async function openSandbox(
  service: Service,
  given: WorkerOptions,
  stubs: RequestStubs,
  now?: () => number,
): Promise<Sandbox> {
  const namespace = `behest_test_${randomBytes(8).toString('hex')}`;
  const broker = new TestBroker();
  const memory = now && backendAt(now);
  const backend = { kind: 'memory', ...memory, broker, parkRetriesFromMs: SHORT_BACKOFF_MS } as const;
  // Test services run side by side, so a deployment's port would be taken.
  const port = process.env.BEHEST_PORT ? 0 : undefined;
  const options = { partitions: 1, port, ...given, namespace, backend, migrate: true };
  const settings = settingsFor(service, options);
  // A follow-up that names this service in `to` goes to its usual topic, whatever the namespace.
  const topic = [...settings.topics, topicOf(namespaceOf(service.identity), 'commands')].filter(isTopicName);
  const followUps = new FollowUps(service, topic);
  followUpListeners.set(broker, (followUp) => followUps.noteQueued(followUp));
  requestStubs.set(broker, (request, sender) => stubs.answer(request, sender));
  broker.onPublish = (record) => followUps.notePublished(record);
  const real = now ? undefined : await (await import('./real-stores.js')).openRealStores(service, settings);
  const eventStore = real ? real.eventStore : await eventStoreFor(service, backend, settings);
  const worker = await startWorker(service, {
    ...options,
    topic,
    ...(real && { databaseUrl: real.databaseUrl }),
  }).catch(async (error: unknown) => {
    // A server that kept the worker from starting cannot be cleaned either, and the first error says why.
    await real?.erase().catch(() => {});
    throw error;
  });
  let closed: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closed ??= worker.stop().finally(() => real?.erase());
    return closed;
  };
  return {
    service,
    worker,
    broker,
    followUps,
    eventStore,
    now: now ?? Date.now,
    clockStands: now !== undefined,
    clockMoved: () => memory?.store.clock.jumped(),
    close,
  };
}
