import errors from 'kafkajs/src/protocol/error.js';
import protocol from 'kafkajs/src/protocol/requests/index.js';
import { API, type Api, type Call, type OfferedVersions } from './versions.js';
import { call, type Reader } from './wire.js';

export const READ_COMMITTED = 1;
export const EARLIEST = -2;
export const LATEST = -1;
/** In place of a leader epoch that is not known. A broker then checks none. */
export const NO_EPOCH = -1;

/** Kafka's name for an error, such as `NOT_COORDINATOR`. A broken connection has none. */
export function errorType(error: unknown): string | undefined {
  return error instanceof Error && 'type' in error && typeof error.type === 'string' ? error.type : undefined;
}

const NEWER_THAN_KAFKAJS: Record<number, [type: string, message: string]> = {
  89: ['THROTTLING_QUOTA_EXCEEDED', 'This client is past its quota'],
  100: ['UNKNOWN_TOPIC_ID', 'The broker has no topic with this id'],
  103: ['INCONSISTENT_TOPIC_ID', "The broker's partition belongs to a topic with another id"],
};

export function errorFromCode(code: number): Error & { type: string } {
  const [type, message] = NEWER_THAN_KAFKAJS[code] ?? [];
  return type ? Object.assign(new Error(message), { type }) : errors.createErrorFromCode(code);
}

/** A request as kafkajs codes it. It rejects with the first error in the answer. */
function strict<Args extends object, Answer = unknown>(api: Api, name = api.name): (args: Args) => Call<Answer> {
  const definition = protocol.requests[name];
  if (!definition) throw new Error(`kafkajs has no request named ${name}`);
  return (args) => ({ api, at: (version) => definition.protocol({ version })(args) });
}

/** Leaves error codes in the answer, so that one bad topic does not fail the others (tulios/kafkajs#1078). */
export function lenient<Args extends object, Answer>(api: Api): (args: Args) => Call<Answer> {
  const build = strict<Args, Answer>(api);
  return (args) => ({
    api,
    at(version) {
      const { request, response } = build(args).at(version);
      return { request, response: { decode: response.decode, parse: async (decoded) => decoded } };
    },
  });
}

export interface NodeAddress {
  readonly host: string;
  readonly port: number;
}

export interface Node extends NodeAddress {
  readonly nodeId: number;
}

export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
}

export const keyOf = ({ topic, partition }: TopicPartition): string => `${partition}:${topic}`;

/** The nesting that Kafka's requests want, from a flat list. */
export function byTopic<Item extends TopicPartition>(
  items: readonly Item[],
  nameOf = (item: Item): string => item.topic,
): [topic: string, items: Item[]][] {
  const topics = new Map<string, Item[]>();
  for (const item of items) {
    const group = topics.get(nameOf(item));
    if (group) group.push(item);
    else topics.set(nameOf(item), [item]);
  }
  return [...topics];
}

export const apiVersions: Call<OfferedVersions> = call(
  API.apiVersions,
  () => {},
  (from) => {
    const errorCode = from.int16();
    if (errorCode !== 0) throw errorFromCode(errorCode);
    return new Map(from.each(() => [from.int16(), { min: from.int16(), max: from.int16() }] as const));
  },
);

const BROKER_DEFAULT = -1;
const CONTROLLER_TIMEOUT_MS = 10_000;

export type TopicSettings = Readonly<Record<string, string | number>>;

export interface TopicChange {
  readonly errorCode: number;
  readonly message: string;
}

function readTopicChange(from: Reader): TopicChange {
  from.skip(8); // throttle time, count of topics
  from.string();
  return { errorCode: from.int16(), message: from.string() };
}

/** Before version 4 a request cannot leave replication to the broker (KIP-464), and asks for `replicas`. */
export function createTopic(
  topic: string,
  partitions: number,
  replicas: number,
  settings: TopicSettings,
): Call<TopicChange> {
  return call(
    API.createTopics,
    (to, version) => {
      to.each([topic], () => {
        to.string(topic).int32(partitions);
        to.int16(version >= 4 ? BROKER_DEFAULT : replicas);
        to.int32(0); // no assignments
        to.each(Object.entries(settings), ([name, value]) => to.string(name).string(String(value)));
      });
      to.int32(CONTROLLER_TIMEOUT_MS).int8(0); // timeout, not only a validation
    },
    readTopicChange,
  );
}

export function createPartitions(topic: string, total: number): Call<TopicChange> {
  return call(
    API.createPartitions,
    (to) => {
      to.each([topic], () => to.string(topic).int32(total).int32(-1)); // no assignments
      to.int32(CONTROLLER_TIMEOUT_MS).int8(0); // not only a validation
    },
    readTopicChange,
  );
}

export const describeConfigs = lenient<
  { resources: { type: number; name: string }[] },
  { resources: { errorCode: number; configEntries: { configName: string; configValue: string | null }[] }[] }
>(API.describeConfigs);

export const describeGroups = strict<
  { groupIds: string[] },
  { groups: { state: string; members: { memberId: string; clientHost: string; memberAssignment: Buffer | null }[] }[] }
>(API.describeGroups);

export const findCoordinator = strict<{ groupId: string }, { coordinator: Node }>(
  API.findCoordinator,
  'GroupCoordinator',
);

export interface JoinResponse {
  readonly errorCode: number;
  readonly generationId: number;
  readonly groupProtocol: string;
  readonly leaderId: string;
  readonly memberId: string;
  readonly members: { memberId: string; memberMetadata: Buffer }[];
}

interface Member {
  groupId: string;
  memberId: string;
}

export const joinGroup = lenient<
  Member & {
    sessionTimeout: number;
    rebalanceTimeout: number;
    protocolType: 'consumer';
    groupProtocols: { name: string; metadata: Buffer }[];
  },
  JoinResponse
>(API.joinGroup);

export const syncGroup = strict<
  Member & { generationId: number; groupAssignment: { memberId: string; memberAssignment: Buffer }[] },
  { memberAssignment: Buffer }
>(API.syncGroup);

export const heartbeat = strict<Member & { groupGenerationId: number }>(API.heartbeat);

export const leaveGroup = strict<Member>(API.leaveGroup);
