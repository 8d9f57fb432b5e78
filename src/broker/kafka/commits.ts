// A group's committed offsets. Kafka files them under the topic's name, so it accepts a late commit for a deleted topic
// as one for its successor. Each commit therefore names its topic's id, in the text that Kafka keeps beside the offset
// and that other consumers pass over. That text also carries the ledger's note.
import { isObject } from '../../protocol/json-value.js';
import { byTopic, errorFromCode, keyOf, NO_EPOCH, type TopicPartition } from './api.js';
import type { Position } from './feed.js';
import { API, type Call } from './versions.js';
import { call } from './wire.js';

const NOTE_VERSION = 1;

/**
 * A stored format: the JSON in a commit's metadata, beside the offset and epoch of the last finished record.
 *
 * - `behest`: the version of this format.
 * - `topicId`: the topic's id, as `kafka-topics --describe` prints it.
 * - `epochFrom`: the lowest offset that the worker knows to be of that epoch.
 * - `ledger`: the note by which workers tell that Redis has lost its data.
 */
function noteOf({ topicId, last }: Position, ledger: string): string {
  return JSON.stringify({ behest: NOTE_VERSION, topicId, epochFrom: last?.from, ledger: ledger || undefined });
}

/** An earlier release, or an operator who resets the offsets, leaves no note or one of their own. */
function readNote(text: string): Record<string, unknown> {
  try {
    const note: unknown = JSON.parse(text);
    return isObject(note) && note.behest === NOTE_VERSION ? note : {};
  } catch {
    return {};
  }
}

function positionOf(offset: number, epoch: number, text: string): Position {
  const { topicId, epochFrom } = readNote(text);
  return {
    offset,
    topicId: typeof topicId === 'string' ? topicId : undefined,
    // Without a note, the epoch may be one that a tool copied from another cluster.
    last: epoch !== NO_EPOCH && typeof epochFrom === 'number' ? { epoch, from: epochFrom } : undefined,
  };
}

/** By `keyOf`, for the partitions that have one. */
export function offsetFetch(group: string, places: readonly TopicPartition[]): Call<Map<string, Position>> {
  return fetchCommits(group, places, (offset, epoch, text) =>
    offset >= 0 ? positionOf(offset, epoch, text) : undefined,
  );
}

export function ledgerNotesFetch(group: string, places: readonly TopicPartition[]): Call<Map<string, string>> {
  return fetchCommits(group, places, (_offset, _epoch, text) => {
    const { ledger } = readNote(text);
    return typeof ledger === 'string' ? ledger : undefined;
  });
}

function fetchCommits<Found>(
  group: string,
  places: readonly TopicPartition[],
  read: (offset: number, epoch: number, text: string) => Found | undefined,
): Call<Map<string, Found>> {
  return call(
    API.offsetFetch,
    (to) => {
      to.string(group).each(byTopic(places), ([topic, items]) =>
        to.string(topic).each(items, ({ partition }) => to.int32(partition)),
      );
    },
    (from, version) => {
      const commits = new Map<string, Found>();
      from.skip(4); // throttle time
      from.each(() => {
        const topic = from.string();
        from.each(() => {
          const key = keyOf({ topic, partition: from.int32() });
          const found = read(from.int64(), version >= 5 ? from.int32() : NO_EPOCH, from.string());
          check(from.int16());
          if (found !== undefined) commits.set(key, found);
        });
      });
      check(from.int16());
      return commits;
    },
  );
}

/** Rejects with the first error in the answer. */
export function offsetCommit(
  member: { groupId: string; memberId: string; groupGenerationId: number },
  positions: readonly (TopicPartition & Position)[],
  ledgerNote: string,
): Call<unknown> {
  return call(
    API.offsetCommit,
    (to, version) => {
      to.string(member.groupId).int32(member.groupGenerationId).string(member.memberId);
      if (version <= 4) to.int64(-1); // the broker's own retention
      to.each(byTopic(positions), ([topic, items]) =>
        to.string(topic).each(items, (position) => {
          to.int32(position.partition).int64(position.offset);
          if (version >= 6) to.int32(position.last?.epoch ?? NO_EPOCH);
          to.string(noteOf(position, ledgerNote));
        }),
      );
    },
    (from) => {
      from.skip(4); // throttle time
      return from.each(() => {
        from.string();
        from.each(() => {
          from.skip(4); // partition
          check(from.int16());
        });
      });
    },
  );
}

function check(errorCode: number): void {
  if (errorCode !== 0) throw errorFromCode(errorCode);
}
