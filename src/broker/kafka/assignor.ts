import kafkajs from 'kafkajs';
import { isObject } from '../../protocol/json-value.js';
import type { JoinResponse } from './api.js';

const { MemberAssignment, MemberMetadata } = kafkajs.AssignerProtocol;

/** Members of different releases share a group during a deploy: a change to their user data needs a new name. */
export const ASSIGNOR = 'behest-sticky-1';
/**
 * The same assignor, which a worker that can read its parking topic offers first. Kafka chooses a name that every member
 * offers, so this one tells that all see parked commands.
 */
export const ASSIGNOR_SEEING_PARKED = 'behest-sticky-1-parked';

/** Partition numbers by topic. */
export type Assignment = Map<string, number[]>;

export interface Subscriber {
  readonly memberId: string;
  readonly topics: readonly string[];
  readonly owned: Assignment;
}

export function encodeSubscription(topics: readonly string[], owned: Assignment): Buffer {
  const userData = Buffer.from(JSON.stringify(Object.fromEntries(owned)));
  return MemberMetadata.encode({ version: 0, topics: [...topics], userData });
}

export function decodeSubscriber({ memberId, memberMetadata }: JoinResponse['members'][number]): Subscriber {
  const subscription = MemberMetadata.decode(memberMetadata);
  const owned: unknown = JSON.parse(subscription?.userData.toString() ?? '{}');
  return {
    memberId,
    topics: subscription?.topics ?? [],
    owned: new Map(isObject(owned) ? Object.entries(owned) : []) as Assignment,
  };
}

export function encodeAssignment(assignment: Assignment): Buffer {
  return MemberAssignment.encode({ version: 0, assignment: Object.fromEntries(assignment), userData: Buffer.alloc(0) });
}

export function decodeAssignment(bytes: Buffer): Assignment {
  return new Map(Object.entries(MemberAssignment.decode(bytes)?.assignment ?? {}));
}

/** Shares each topic's partitions evenly, and moves as few as that allows: a moved partition drops its queued work. */
export function assign(
  subscribers: readonly Subscriber[],
  partitionCounts: ReadonlyMap<string, number>,
): Map<string, Assignment> {
  const members = subscribers.map((subscriber) => ({ ...subscriber, given: new Map() as Assignment, total: 0 }));
  for (const [topic, count] of partitionCounts) {
    const readers = members.filter((member) => member.topics.includes(topic));
    const even = Math.floor(count / readers.length);
    const ownsMore = (member: Subscriber): number => Number((member.owned.get(topic)?.length ?? 0) > even);
    readers.sort((a, b) => ownsMore(b) - ownsMore(a) || a.total - b.total);
    const free = new Set(Array(count).keys());
    const shares = readers.map((member, rank) => {
      const quota = even + Number(rank < count % readers.length);
      const partitions = (member.owned.get(topic) ?? []).filter((partition) => free.has(partition)).slice(0, quota);
      for (const partition of partitions) free.delete(partition);
      member.given.set(topic, partitions);
      member.total += quota;
      return { partitions, quota };
    });
    const rest = [...free];
    for (const { partitions, quota } of shares) partitions.push(...rest.splice(0, quota - partitions.length));
  }
  return new Map(members.map((member) => [member.memberId, member.given]));
}
