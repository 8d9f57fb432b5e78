// Produce and Fetch with the record batches left as bytes. kafkajs's own record coding takes quadratic time over
// headers, expands batches without a bound, and fails a whole fetch for one bad batch.
import { byTopic, errorFromCode, keyOf, NO_EPOCH, READ_COMMITTED, type TopicPartition } from './api.js';
import { API, type Call } from './versions.js';
import { call, type Reader } from './wire.js';

const ALL_REPLICAS = -1;

/** kafkajs holds the connection's next request back for this many milliseconds (KIP-219). */
interface Throttled {
  readonly clientSideThrottleTime: number;
}

export interface ProduceResponse extends Throttled {
  /** Each partition's error code, by `keyOf`. */
  readonly codes: ReadonlyMap<string, number>;
}

export function produce(
  batches: readonly (TopicPartition & { batch: Buffer })[],
  timeoutMs: number,
): Call<ProduceResponse> {
  return call(
    API.produce,
    (to) => {
      to.string(null).int16(ALL_REPLICAS).int32(timeoutMs);
      to.each(byTopic(batches), ([topic, items]) =>
        to.string(topic).each(items, ({ partition, batch }) => to.int32(partition).bytes(batch)),
      );
    },
    (from, version) => {
      const codes = new Map<string, number>();
      from.each(() => {
        const topic = from.string();
        from.each(() => {
          codes.set(keyOf({ topic, partition: from.int32() }), from.int16());
          from.skip(version >= 5 ? 24 : 16); // base offset, append time, log start offset
        });
      });
      // Before version 6, the broker has done the waiting itself.
      return { codes, clientSideThrottleTime: version >= 6 ? from.int32() : 0 };
    },
  );
}

export interface AbortedTransaction {
  readonly producerId: string;
  readonly firstOffset: number;
}

export interface FetchedPartition {
  readonly errorCode: number;
  /** The high watermark, or the start of a transaction that is still open. */
  readonly end: number;
  readonly aborted: AbortedTransaction[];
  readonly batches: Buffer;
}

/** A broker refuses it unless it has a topic of this id, and is in this leader epoch. */
export interface FetchTarget extends TopicPartition {
  readonly offset: number;
  readonly epoch: number;
  readonly topicId?: string;
  /** In place of the request's `partitionBytes`. */
  readonly bytes?: number;
}

export interface FetchResponse<Item> extends Throttled {
  readonly partitions: [Item, FetchedPartition][];
}

const BY_ID = 13;
const FETCH_BY_NAME = { ...API.fetch, versions: API.fetch.versions.filter((version) => version < BY_ID) };

function readPartition(from: Reader, version: number): FetchedPartition {
  const errorCode = from.int16();
  const [highWatermark, lastStable] = [from.int64(), from.int64()];
  if (version >= 5) from.skip(8); // log start offset
  const aborted = from.each(() => ({ producerId: String(from.bigint()), firstOffset: from.int64() }));
  if (version >= 11) from.skip(4); // preferred replica
  return { errorCode, end: lastStable < 0 ? highWatermark : lastStable, aborted, batches: from.bytes() };
}

export function fetch<Item extends FetchTarget>(
  wanted: readonly Item[],
  most: { bytes: number; partitionBytes: number; waitMs: number },
): Call<FetchResponse<Item>> {
  const hasIds = wanted.every(({ topicId, epoch }) => topicId !== undefined && epoch !== NO_EPOCH);
  const nameOf = (item: Item, version: number): string => (version >= BY_ID ? (item.topicId as string) : item.topic);
  return call(
    hasIds ? API.fetch : FETCH_BY_NAME,
    (to, version) => {
      to.int32(-1).int32(most.waitMs).int32(1).int32(most.bytes).int8(READ_COMMITTED); // no replica, at least a byte
      if (version >= 7) to.int32(0).int32(-1); // no fetch session
      to.each(
        byTopic(wanted, (item) => nameOf(item, version)),
        ([name, items]) =>
          (version >= BY_ID ? to.uuid(name) : to.string(name)).each(items, ({ partition, epoch, offset, bytes }) => {
            to.int32(partition);
            if (version >= 9) to.int32(epoch);
            to.int64(offset);
            if (version >= 12) to.int32(NO_EPOCH); // a follower's last epoch
            if (version >= 5) to.int64(-1); // a follower's first offset
            to.int32(bytes ?? most.partitionBytes);
          }),
      );
      if (version >= 7) to.each([], () => {}); // topics to forget
      if (version >= 11) to.string(''); // rack
    },
    (from, version) => {
      const throttleMs = from.int32();
      if (version >= 7) {
        const errorCode = from.int16();
        if (errorCode !== 0) throw errorFromCode(errorCode);
        from.skip(4); // fetch session
      }
      const asked = new Map(
        wanted.map((item) => [keyOf({ topic: nameOf(item, version), partition: item.partition }), item]),
      );
      const partitions: [Item, FetchedPartition][] = [];
      from.each(() => {
        const topic = (version >= BY_ID ? from.uuid() : from.string()) ?? '';
        from.each(() => {
          const item = asked.get(keyOf({ topic, partition: from.int32() }));
          const fetched = readPartition(from, version);
          if (item) partitions.push([item, fetched]);
        });
      });
      return { partitions, clientSideThrottleTime: version >= 8 ? throttleMs : 0 };
    },
  );
}
