// What operators do about a service's pauses and outages.
import type { Page } from '../broker/port.js';
import { Keys } from '../ledger/keys.js';
import { currentOutages, OUTAGE_STATE, type OutageState, outageOf, withOutage } from '../parking/gates/outage-state.js';
import { type Pause, putPause, readPauses, removePause } from '../parking/gates/pauses.js';
import { SharedState, StateStore } from '../parking/gates/shared-state.js';
import { NOTES_PARTITION } from '../parking/note-format.js';
import { Notes } from '../parking/notes.js';
import { PAST_THE_END } from '../parking/parked-index.js';
import { quote } from '../protocol/text.js';
import { topicOf } from '../protocol/topics.js';
import type { ServiceConnections } from './service-connections.js';

const MAX_REASON_LENGTH = 500;

/** Times are in ISO 8601. */
export interface PauseView {
  readonly request: string;
  readonly since: string;
  readonly reason: string | null;
}

export interface OutageView {
  readonly request: string;
  readonly since: string;
  readonly cause: string;
  readonly failed_probes: number;
  /** The earliest time of the next probe. */
  readonly next_probe: string;
}

export interface ResumeView {
  readonly request: string;
  /** False if the request was not paused. */
  readonly changed: boolean;
  /** The request has an outage, whose next probe has been made due. */
  readonly probe_due: boolean;
}

const iso = (time: number): string => new Date(time).toISOString();

const viewOf = ({ request, since, reason }: Pause): PauseView => ({
  request,
  since: iso(since),
  reason: reason ?? null,
});

/** The service's notes, caught up with the topic, or else why it can have none. */
async function notesOf(connections: ServiceConnections, unlessEmpty = false): Promise<Notes | string> {
  const { namespace, topics, partitions: planned, log } = connections.settings;
  const [broker, { sets, clock }] = await Promise.all([connections.broker(), connections.redis()]);
  const topic = topicOf(namespace, 'parked');
  const unusable = await connections.inTime('Redis', sets.whyUnusable(new Keys(namespace).notes));
  if (unusable) return unusable;
  const checking = broker.ensureCompactedTopic(topic, topics, false, planned);
  const { partitions, problem } = await connections.inTime('Kafka', checking);
  if (partitions === 0) return `${problem ?? `${topic} does not exist`}. A worker creates that topic when it starts`;
  const limits = { maxHeaders: 0, maxBatchBytes: 0 };
  const end = (): Promise<Page> => broker.read({ topic, partition: NOTES_PARTITION }, PAST_THE_END, 0, limits);
  if (unlessEmpty && (await connections.inTime('Kafka', end())).end === 0) return 'there are none';
  const notes = new Notes({ broker, sets, clock, namespace, log });
  await connections.inTime('Kafka', notes.catchUp());
  return notes;
}

/** Undefined if the service has none, so that looking at such a service writes nothing to Redis. */
export async function notesToRead(connections: ServiceConnections): Promise<Notes | undefined> {
  const notes = await notesOf(connections, true);
  return typeof notes === 'string' ? undefined : notes;
}

async function outagesOf(connections: ServiceConnections): Promise<SharedState<OutageState>> {
  const { namespace, log } = connections.settings;
  return new SharedState(new StateStore(await connections.redis(), log), new Keys(namespace).outages, OUTAGE_STATE);
}

async function openPauses(connections: ServiceConnections, requests: readonly string[]) {
  const notes = await notesOf(connections);
  if (typeof notes === 'string') throw new Error(`no pause can be kept: ${notes}`);
  const pauses = await connections.inTime('Redis', readPauses(notes));
  const { handlers } = connections.service;
  // One that has lost its handler since it was paused can still be resumed.
  const unknown = requests.find((name) => !handlers.has(name) && !pauses.some(({ request }) => request === name));
  if (unknown === undefined) return { notes, pauses };
  throw new Error(`the service has no request ${quote(unknown)}. It has ${[...handlers.keys()].join(', ') || 'none'}`);
}

/** Workers start no more of these requests' commands, from about a second later. `changed` is false if it was paused. */
export async function pauseRequests(
  connections: ServiceConnections,
  requests: readonly string[],
  reason?: string,
): Promise<(PauseView & { readonly changed: boolean })[]> {
  if (reason && reason.length > MAX_REASON_LENGTH)
    throw new Error(`the reason has ${reason.length} characters: shorten it to ${MAX_REASON_LENGTH}`);
  const { notes, pauses } = await openPauses(connections, requests);
  const now = (await connections.redis()).clock.now();
  const pausing = [...new Set(requests)].map(async (request) => {
    const before = pauses.find((pause) => pause.request === request);
    const pause = { request, since: before?.since ?? now, reason: reason ?? before?.reason };
    await putPause(notes, pause);
    return { ...viewOf(pause), changed: !before };
  });
  return connections.inTime('Kafka', Promise.all(pausing));
}

/** Ends these requests' pauses, and makes the next probe of their outages due at once. */
export async function resumeRequests(
  connections: ServiceConnections,
  requests: readonly string[],
): Promise<ResumeView[]> {
  const { notes, pauses } = await openPauses(connections, requests);
  const outages = await outagesOf(connections);
  const hastened = requests.map((request) =>
    outages.update((state, now) => withOutage(state, request, () => ({ untriedAt: now, triedAt: now }))),
  );
  await connections.inTime('Redis', Promise.all(hastened));
  const resuming = [...new Set(requests)].map(async (request) => {
    const changed = pauses.some((pause) => pause.request === request);
    if (changed) await removePause(notes, request);
    return { request, changed, probe_due: outageOf(outages.value, request) !== undefined };
  });
  return connections.inTime('Kafka', Promise.all(resuming));
}

/** What holds the service's commands back now. A service that cannot keep pauses has none. */
export async function listPausesAndOutages(
  connections: ServiceConnections,
): Promise<{ pauses: PauseView[]; outages: OutageView[] }> {
  const [redis, notes, state] = await Promise.all([
    connections.redis(),
    notesToRead(connections),
    outagesOf(connections),
  ]);
  const reading = Promise.all([notes ? readPauses(notes) : [], state.refresh()]);
  const [pauses] = await connections.inTime('Redis', reading);
  const outages = currentOutages(state.value, redis.clock.now()).map(
    ({ request, since, cause, probes, untriedAt }) => ({
      request,
      since: iso(since),
      cause,
      failed_probes: probes,
      next_probe: iso(untriedAt),
    }),
  );
  return { pauses: pauses.map(viewOf), outages };
}
