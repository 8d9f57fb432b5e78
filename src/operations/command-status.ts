import type { IncomingRecord } from '../broker/port.js';
import { headerText } from '../codec/headers/headers.js';
import { parseJson } from '../codec/json/json.js';
import { idDigest } from '../ledger/keys.js';
import { attemptOf, type IdRecord } from '../ledger/records.js';
import { entryNamed } from '../parking/entry.js';
import { normalizeId } from '../protocol/command-id.js';
import { errorsOf, succeeded } from '../protocol/outcome.js';
import type { ReplyError } from '../protocol/rejection.js';
import { readReply } from '../protocol/reply.js';
import type { CommandRecord } from './command-search.js';
import { type WaitView, waitOf } from './parked/wait-view.js';
import { scan } from './scan.js';
import type { Progress, ServiceConnections } from './service-connections.js';
import { timeText } from './time-text.js';

/** What has become of a command. */
export interface CommandStatus {
  /**
   * `finished`: its outcome is stored. `running`: a worker has reserved it. `queued`: it waits for a worker.
   * `parked`: it waits on the parking topic. `cancelled`: it gets the outcome 410 when a worker comes to it.
   * `waiting`: it has been given up or reopened, and no record of it waits. `unrecorded`: it was read, but refused
   * before admission or since forgotten. `unknown`: a server or its tenant could not be asked.
   */
  readonly state: 'finished' | 'running' | 'parked' | 'cancelled' | 'queued' | 'waiting' | 'unrecorded' | 'unknown';
  /** Of the outcome or, if it is unrecorded, of its last reply. */
  readonly status?: number;
  readonly ended_at?: string;
  readonly attempts?: number;
  readonly parked?: WaitView;
  readonly result?: unknown;
  readonly errors?: readonly ReplyError[];
}

/** Undefined if the ledger has nothing of the id. */
export async function recordOf(
  connections: ServiceConnections,
  tenant: string,
  id: string,
): Promise<IdRecord | undefined> {
  const ledgerAdmin = await connections.ledgerAdmin();
  return (await connections.inTime('Redis or PostgreSQL', ledgerAdmin.look(idDigest(tenant, id)))).record;
}

/** Those of `records` that the group has not committed. */
export async function uncommitted(
  connections: ServiceConnections,
  records: readonly CommandRecord[],
): Promise<Set<CommandRecord>> {
  const delivered = records.filter(({ letter, topic }) => !letter && connections.settings.topics.includes(topic));
  if (delivered.length === 0) return new Set();
  const nameOf = ({ topic, partition }: CommandRecord): string => `${partition} ${topic}`;
  const places = [...new Map(delivered.map((record) => [nameOf(record), record])).values()];
  const offsets = await connections.inTime(
    'Kafka',
    (await connections.brokerAdmin()).committed(connections.settings.namespace, places),
  );
  const commits = new Map(places.map((place, at) => [nameOf(place), offsets[at]]));
  return new Set(delivered.filter((record) => record.offset >= (commits.get(nameOf(record)) ?? 0)));
}

/** `queued`: one of its records was not committed before `record` was read. */
export function commandStatusOf(record: IdRecord | undefined, queued: boolean): CommandStatus {
  if (record?.state === 'finished') {
    const { outcome, attempts } = record;
    const body = succeeded(outcome) ? { result: parseJson(outcome.body) } : { errors: errorsOf(outcome) };
    return { state: 'finished', status: outcome.status, ended_at: timeText(outcome.time), attempts, ...body };
  }
  if (record?.token) return { state: 'running', attempts: attemptOf(record.history) };
  if (record?.cancelledBy) return { state: 'cancelled' };
  if (record?.parked)
    return {
      state: 'parked',
      attempts: attemptOf(record.history) - 1,
      parked: waitOf(entryNamed(record.parked.name, 0)),
    };
  if (queued) return { state: 'queued' };
  return { state: record ? 'waiting' : 'unrecorded' };
}

function replyIn({ value, headers, timestamp }: IncomingRecord): Omit<CommandStatus, 'state'> {
  const ended = { ended_at: timeText(timestamp) };
  try {
    const reply = readReply(parseJson(String(value)));
    if (reply) return { ...ended, status: reply.response, errors: reply.errors };
    const errors = headerText(headers, 'behest-errors') ?? headerText(headers, 'kafka_nest-err');
    return { ...ended, status: errors ? (parseJson(errors) as ReplyError[])[0]?.status : 201 };
  } catch {
    // It is in a form that only its sender reads.
    return ended;
  }
}

/** A refusal before admission, such as a 401, leaves no trace but its reply. So does an outcome past the retention. */
export async function lastReplyTo(
  connections: ServiceConnections,
  sent: CommandRecord,
  progress: Progress,
  signal?: AbortSignal,
): Promise<Omit<CommandStatus, 'state'>> {
  const admin = await connections.brokerAdmin();
  if (sent.replyTopic === undefined || typeof (await admin.partitions(sent.replyTopic)) === 'string') return {};
  const ranges = await admin.ranges(sent.replyTopic, sent.timestamp - connections.settings.clockSkewMs);
  const id = normalizeId(sent.id);
  let last: IncomingRecord | undefined;
  for await (const records of scan(connections, ranges, progress, { signal })) {
    for (const record of records) {
      if (normalizeId(headerText(record.headers, 'causation_id') ?? '') !== id) continue;
      if (record.timestamp >= (last?.timestamp ?? 0)) last = record;
    }
  }
  return last ? replyIn(last) : {};
}
