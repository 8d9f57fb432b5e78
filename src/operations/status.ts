import { type GroupDescription, type Range, sizeOf } from '../broker/admin-port.js';
import { messageOf, quote } from '../protocol/text.js';
import { type SubscriptionStatus, subscriptionControls } from '../sourcing/subscriptions/controls.js';
import { parkedUnknown, readWaiting, type WaitingStatus } from './parked/status.js';
import { findRedisLoss, LOSS_REMEDY } from './redis-loss.js';
import { scan } from './scan.js';
import type { ServiceConnections } from './service-connections.js';

export interface PartitionStatus {
  readonly topic: string;
  readonly partition: number;
  /** The id of the member that reads it. */
  readonly member: string | null;
  readonly committed: number | null;
  /** This and the lag are null while it has no leader. */
  readonly end: number | null;
  readonly lag: number | null;
  /** The age of the first record that is not committed. */
  readonly waiting_ms: number | null;
}

/** What could not be found out is null or empty, and `problems` says why. */
export interface ServiceStatus extends WaitingStatus {
  readonly namespace: string;
  state: string | null;
  members: { readonly id: string; readonly host: string; readonly partitions: number }[];
  readonly partitions: PartitionStatus[];
  lag: number;
  /** How many the topic holds, replayed or not. */
  dead_letters: number | null;
  subscriptions: SubscriptionStatus[];
  problems: string[];
}

/** Each partition with a lag takes a connection and a fetch. */
const READS_AT_ONCE = 32;

async function ageOfFirst(connections: ServiceConnections, range: Range, problems: string[]): Promise<number | null> {
  const onUnreadable = (error: unknown): void => void problems.push(messageOf(error));
  for await (const [first] of scan(connections, [range], () => {}, { onUnreadable })) {
    if (first) return Math.max(0, Date.now() - first.timestamp);
  }
  return null;
}

async function partitionsOf(
  connections: ServiceConnections,
  topic: string,
  group: GroupDescription,
  problems: string[],
): Promise<PartitionStatus[]> {
  const admin = await connections.brokerAdmin();
  // In this order, so that no commit is past the end, and no start is past a commit that has moved on meanwhile.
  const starts = await admin.offsets(topic, 'start');
  const places = starts.map((_, partition) => ({ topic, partition }));
  const commits = await admin.committed(connections.settings.namespace, places);
  const ends = await admin.offsets(topic, 'end');

  const statusOf = async (partition: number): Promise<PartitionStatus> => {
    const [start = 0, committed = null, end = null] = [starts[partition], commits[partition], ends[partition]];
    const member = group.members.find(({ assignment }) => assignment.get(topic)?.includes(partition))?.id ?? null;
    const name = `${topic} partition ${partition}`;
    if (member === null && group.state === 'Stable') problems.push(`no worker reads ${name}`);
    if (committed !== null && committed < start)
      problems.push(`Kafka deleted offsets ${committed} to ${start - 1} of ${name} before they were committed`);
    if (end === null) {
      problems.push(`${name} has no leader`);
      return { topic, partition, member, committed, end, lag: null, waiting_ms: null };
    }
    const range = { topic, partition, from: Math.max(start, committed ?? 0), to: end };
    const waiting = await ageOfFirst(connections, range, problems);
    return { topic, partition, member, committed, end, lag: sizeOf([range]), waiting_ms: waiting };
  };
  const statuses: PartitionStatus[] = [];
  for (let start = 0; start < places.length; start += READS_AT_ONCE) {
    const some = places.slice(start, start + READS_AT_ONCE);
    statuses.push(...(await Promise.all(some.map(({ partition }) => statusOf(partition)))));
  }
  return statuses;
}

/**
 * The group, its lag, what is parked and the subscriptions. It joins nothing and changes nothing. `onPartial` is
 * given the status each time that a server has answered.
 */
export async function readStatus(
  connections: ServiceConnections,
  maxLag = Infinity,
  onPartial?: (status: ServiceStatus) => void,
): Promise<ServiceStatus> {
  const { namespace, topics, deadLetterTopic } = connections.settings;
  const problems: string[] = [];
  const status: ServiceStatus = {
    namespace,
    state: null,
    members: [],
    partitions: [],
    lag: 0,
    dead_letters: null,
    subscriptions: [],
    parked: parkedUnknown('Kafka or Redis could not be asked'),
    pauses: [],
    outages: [],
    schedules: [],
    problems,
  };
  const noting = (work: Promise<unknown>): Promise<unknown> => work.catch((error) => problems.push(messageOf(error)));

  const fromKafka = async (): Promise<void> => {
    const admin = await connections.brokerAdmin();
    const group = await admin.group(namespace);
    status.state = group.state;
    status.members = group.members.map(({ id, host, assignment }) => ({
      id,
      host,
      partitions: [...assignment.values()].flat().length,
    }));
    if (group.members.length === 0) problems.push(`no worker is in the group ${namespace}`);
    for (const topic of topics)
      await noting(partitionsOf(connections, topic, group, problems).then((found) => status.partitions.push(...found)));
    status.lag = status.partitions.reduce((sum, { lag }) => sum + (lag ?? 0), 0);
    if (status.lag > maxLag) problems.push(`the lag is ${status.lag}, past ${maxLag}`);
    status.dead_letters = sizeOf(await admin.ranges(deadLetterTopic));
  };
  const fromPostgres = async (): Promise<void> => {
    const store = await connections.postgres();
    status.subscriptions = store ? await subscriptionControls(store, connections.service).list() : [];
    for (const { name, tenant, state, lag } of status.subscriptions) {
      const which = `the subscription ${name}${tenant === undefined ? '' : ` of the tenant ${quote(tenant)}`}`;
      if (state === 'stopped') problems.push(`${which} has stopped`);
      else if (lag > maxLag) problems.push(`the lag of ${which} is ${lag}, past ${maxLag}`);
    }
  };
  const fromRedis = async (): Promise<void> => {
    await connections.inTime('Redis', connections.redis());
    const { loss } = await findRedisLoss(connections);
    if (loss) problems.push(`${loss}. ${LOSS_REMEDY}`);
  };
  const fromBoth = async (): Promise<void> => {
    // A server that is out of reach is reported once, by the others.
    const reached = await Promise.allSettled([connections.brokerAdmin(), connections.redis()]);
    if (reached.some((result) => result.status === 'rejected')) return;
    Object.assign(status, await readWaiting(connections, problems));
    if (status.parked.due > maxLag) problems.push(`${status.parked.due} parked commands are due, past ${maxLag}`);
  };
  await Promise.all(
    [
      connections.inTime('Kafka', fromKafka()),
      fromRedis(),
      connections.inTime('Kafka or Redis', fromBoth()),
      connections.inTime('PostgreSQL', fromPostgres()),
    ].map((work) => noting(work).then(() => onPartial?.(status))),
  );
  return { ...status, problems: [...new Set(problems)] };
}
