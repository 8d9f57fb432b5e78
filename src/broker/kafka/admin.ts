// What an operator asks Kafka. Nothing here joins a group or changes anything.
import { sleep } from '../../async/time.js';
import { OutageReport } from '../../telemetry/outage.js';
import type { GroupDescription } from '../admin-port.js';
import * as api from './api.js';
import { decodeAssignment } from './assignor.js';
import { type Cluster, retryDelay } from './cluster.js';
import { offsetFetch } from './commits.js';
import type { Connection } from './connection.js';
import { offsetsAt } from './list-offsets.js';
import { metadata } from './metadata-api.js';
import type { Leaders, TopicLayout } from './topic-layouts.js';
import { API, type Call } from './versions.js';

export interface TopicDescription {
  readonly partitions: readonly { readonly led: boolean; readonly replicas: number; readonly inSync: number }[];
  /** Undefined if this client may not read it. */
  readonly config: ReadonlyMap<string, string | null> | undefined;
}

const TOPIC_RESOURCE = 2;
const PASSING = new Set(['GROUP_COORDINATOR_NOT_AVAILABLE', 'NOT_COORDINATOR_FOR_GROUP', 'GROUP_LOAD_IN_PROGRESS']);

/** Throws, with the remedy, unless the topic can be read. */
export async function layoutOf(cluster: Cluster, topic: string): Promise<TopicLayout> {
  const state = await cluster.describe(topic);
  if (typeof state !== 'string') return state;
  if (state === 'forbidden') throw new Error(`Kafka does not let this client use the topic ${topic}: check its ACLs`);
  if (state === 'pending') throw new Error(`the topic ${topic} is not ready yet: try again`);
  throw new Error(`there is no topic ${topic}: start a worker to create it, or set BEHEST_NAMESPACE as the workers do`);
}

export async function leadersOf(cluster: Cluster, topic: string): Promise<Leaders> {
  return (await layoutOf(cluster, topic)).leaders;
}

/** By partition: the first offset at or after `timestamp`, -1 if there is none, or undefined if it has no leader. */
export async function offsetsOf(
  cluster: Cluster,
  topic: string,
  leaders: Leaders,
  timestamp: number,
): Promise<(number | undefined)[]> {
  const offsets = leaders.map((): number | undefined => undefined);
  const places = leaders.map(({ node, epoch }, partition) => ({ topic, partition, node, epoch }));
  const askLeader = async (leader: number): Promise<void> => {
    const connection = cluster.openNode(leader);
    const led = places.filter((place) => place.node === leader);
    for (const [{ partition }, offset] of await offsetsAt(connection, led, timestamp).finally(connection.close))
      offsets[partition] = offset;
  };
  await Promise.all(
    [...new Set(leaders.map(({ node }) => node))].map((leader) => leader === undefined || askLeader(leader)),
  );
  return offsets;
}

export async function askCoordinator<Answer>(cluster: Cluster, groupId: string, call: Call<Answer>): Promise<Answer> {
  const outage = new OutageReport(`the coordinator of the group ${groupId}`, cluster.log);
  for (let failures = 1; ; failures++) {
    let connection: Connection | undefined;
    try {
      connection = cluster.open((await cluster.ask(api.findCoordinator({ groupId }))).coordinator);
      return await connection.send(call);
    } catch (error) {
      if (!PASSING.has(api.errorType(error) ?? '')) throw error;
      outage.failed(error);
    } finally {
      connection?.close();
    }
    await sleep(retryDelay(failures), cluster.closed);
  }
}

export async function describeGroup(cluster: Cluster, group: string): Promise<GroupDescription> {
  const [found] = (await askCoordinator(cluster, group, api.describeGroups({ groupIds: [group] }))).groups;
  const members = (found?.members ?? []).map(({ memberId, clientHost, memberAssignment }) => ({
    id: memberId,
    host: clientHost.replace(/^\//, ''),
    // It is empty during a rebalance.
    assignment: memberAssignment?.length ? decodeAssignment(memberAssignment) : new Map(),
  }));
  return { state: found?.state ?? 'Dead', members };
}

/** For each partition, the offset that the group goes on from, or undefined if it has committed none in this topic. */
export async function committedOffsets(
  cluster: Cluster,
  group: string,
  places: readonly api.TopicPartition[],
): Promise<(number | undefined)[]> {
  if (places.length === 0) return [];
  const commits = await askCoordinator(cluster, group, offsetFetch(group, places));
  const offsetOf = async (place: api.TopicPartition): Promise<number | undefined> => {
    const commit = commits.get(api.keyOf(place));
    if (commit?.topicId === undefined) return commit?.offset;
    const state = await cluster.describe(place.topic);
    return typeof state === 'string' || (state.id ?? commit.topicId) === commit.topicId ? commit.offset : undefined;
  };
  return Promise.all(places.map(offsetOf));
}

export async function describeTopic(cluster: Cluster, topic: string): Promise<TopicDescription> {
  const { topics } = await cluster.ask(metadata([topic]));
  const partitions = (topics.get(topic)?.partitions ?? []).map(({ leader, replicas, inSync }) => ({
    led: leader >= 0,
    replicas,
    inSync,
  }));
  return { partitions, config: (await configOf(cluster, topic)) ?? undefined };
}

/** Undefined if this client may not read it, and null if the broker that was asked has not heard of the topic. */
export async function configOf(cluster: Cluster, topic: string): Promise<TopicDescription['config'] | null> {
  if (cluster.versionOf(API.describeConfigs) === undefined) return undefined;
  const asked = api.describeConfigs({ resources: [{ type: TOPIC_RESOURCE, name: topic }] });
  const [found] = (await cluster.ask(asked)).resources;
  if (found?.errorCode === 0) return new Map(found.configEntries.map((entry) => [entry.configName, entry.configValue]));
  return found && api.errorFromCode(found.errorCode).type === 'UNKNOWN_TOPIC_OR_PARTITION' ? null : undefined;
}
