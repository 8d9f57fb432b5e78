import type { Exchange } from 'kafkajs/src/network/connection.js';

export interface Api {
  readonly name: string;
  readonly key: number;
  /** Oldest first. */
  readonly versions: readonly number[];
  readonly flexibleFrom?: number;
}

/** A request, with the type of its answer. Its connection chooses the version. */
export interface Call<Answer> {
  readonly api: Api;
  readonly at: (version: number) => Exchange;
  readonly answer?: Answer;
}

const from = (oldest: number, newest: number): number[] =>
  Array.from({ length: newest - oldest + 1 }, (_, step) => oldest + step);

/** The requests that Behest sends, and their versions. Kafka 1.0 has the oldest of each, unless a comment says so. */
export const API = {
  produce: { name: 'Produce', key: 0, versions: from(3, 7) },
  // From 11 on, a former leader answers as a follower, with no error, unless the request has the leader's epoch.
  // Only 13, which names topics by their ids, is worth that.
  fetch: { name: 'Fetch', key: 1, versions: [...from(4, 10), 13], flexibleFrom: 12 },
  listOffsets: { name: 'ListOffsets', key: 2, versions: from(2, 4) },
  metadata: { name: 'Metadata', key: 3, versions: from(4, 10), flexibleFrom: 9 },
  offsetCommit: { name: 'OffsetCommit', key: 8, versions: from(3, 6) },
  offsetFetch: { name: 'OffsetFetch', key: 9, versions: from(3, 5) },
  findCoordinator: { name: 'FindCoordinator', key: 10, versions: from(1, 2) },
  joinGroup: { name: 'JoinGroup', key: 11, versions: from(2, 5) },
  heartbeat: { name: 'Heartbeat', key: 12, versions: from(1, 3) },
  leaveGroup: { name: 'LeaveGroup', key: 13, versions: from(1, 3) },
  syncGroup: { name: 'SyncGroup', key: 14, versions: from(1, 3) },
  describeGroups: { name: 'DescribeGroups', key: 15, versions: from(1, 2) },
  saslHandshake: { name: 'SaslHandshake', key: 17, versions: [1] },
  apiVersions: { name: 'ApiVersions', key: 18, versions: [0] },
  createTopics: { name: 'CreateTopics', key: 19, versions: from(2, 4) },
  // Kafka 2.3. Before it, only a broker had the right to ask.
  offsetForLeaderEpoch: { name: 'OffsetForLeaderEpoch', key: 23, versions: [3] },
  describeConfigs: { name: 'DescribeConfigs', key: 32, versions: from(0, 2) },
  saslAuthenticate: { name: 'SaslAuthenticate', key: 36, versions: from(0, 1) },
  createPartitions: { name: 'CreatePartitions', key: 37, versions: from(0, 1) },
} as const satisfies Record<string, Api>;

/** What a broker answers to ApiVersions, by the API's key. */
export type OfferedVersions = ReadonlyMap<number, { readonly min: number; readonly max: number }>;

/** A broker has no version of a request that Behest has. Sending it anyway would only make the broker hang up. */
export class UnsupportedApi extends Error {}

export function newestShared({ key, versions }: Api, offered: OfferedVersions): number | undefined {
  const range = offered.get(key);
  return range && versions.findLast((version) => version >= range.min && version <= range.max);
}

/** The newest version that both sides have. */
export function negotiate(api: Api, offered: OfferedVersions, broker: string): number {
  const version = newestShared(api, offered);
  if (version !== undefined) return version;
  const range = offered.get(api.key);
  const has = range ? `has versions ${range.min} to ${range.max} of` : 'does not have';
  throw new UnsupportedApi(
    `${broker} ${has} the request ${api.name}, and Behest needs one of the versions ${api.versions.join(', ')}. Use a broker that has one, such as Apache Kafka 2.4 to 4.4`,
  );
}
