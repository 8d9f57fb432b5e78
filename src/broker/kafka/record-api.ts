// Produce and Fetch with the record batches left as bytes. kafkajs's own record coding takes quadratic time over
// headers, expands batches without a bound, and fails a whole fetch for one bad batch.
import Decoder from 'kafkajs/src/protocol/decoder.js';
import Encoder from 'kafkajs/src/protocol/encoder.js';
import fetchRequest from 'kafkajs/src/protocol/requests/fetch/v10/request.js';
import produceResponse from 'kafkajs/src/protocol/requests/produce/v7/response.js';
import { type ByTopic, type Call, errorFromCode, READ_COMMITTED } from './api.js';

const ALL_REPLICAS = -1;
const parse = async (decoded: unknown): Promise<unknown> => decoded;

export interface Produced {
  readonly topics: { topicName: string; partitions: { partition: number; errorCode: number }[] }[];
}

export function produce(topics: ByTopic<{ batch: Buffer }>, timeoutMs: number): Call<Produced> {
  const encode = async (): Promise<Encoder> => {
    const body = new Encoder()
      .writeString(null)
      .writeInt16(ALL_REPLICAS)
      .writeInt32(timeoutMs)
      .writeInt32(topics.length);
    for (const { topic, partitions } of topics) {
      body.writeString(topic).writeInt32(partitions.length);
      for (const { partition, batch } of partitions) body.writeInt32(partition).writeBytes(batch);
    }
    return body;
  };
  return {
    request: { apiKey: 0, apiVersion: 7, apiName: 'Produce', encode },
    response: { decode: produceResponse.decode, parse },
  };
}

export interface AbortedTransaction {
  readonly producerId: string;
  readonly firstOffset: number;
}

export interface FetchedPartition {
  readonly errorCode: number;
  readonly aborted: AbortedTransaction[];
  readonly batches: Buffer | null;
}

export interface Fetched {
  readonly clientSideThrottleTime: number;
  readonly topics: ByTopic<FetchedPartition>;
}

async function decodeFetched(payload: Buffer): Promise<Fetched> {
  const from = new Decoder(payload);
  const clientSideThrottleTime = from.readInt32();
  const errorCode = from.readInt16();
  if (errorCode !== 0) throw errorFromCode(errorCode);
  from.forward(4); // fetch session
  const topics = from.readArray(() => ({
    topic: from.readString(),
    partitions: from.readArray(() => {
      const partition = from.readInt32();
      const errorCode = from.readInt16();
      from.forward(24); // high watermark, last stable offset, log start offset
      const aborted = from.readArray(() => ({
        producerId: from.readInt64().toString(),
        firstOffset: Number(from.readInt64()),
      }));
      return { partition, errorCode, aborted, batches: from.readBytes() };
    }),
  }));
  return { clientSideThrottleTime, topics };
}

/**
 * Version 10 is the last that only a leader answers. From 11 on, a former leader goes on answering as a follower,
 * with no error, however far behind it falls.
 */
export function fetch(
  topics: ByTopic<{ fetchOffset: number; maxBytes: number }>,
  maxBytes: number,
  maxWaitTime: number,
): Call<Fetched> {
  return {
    request: fetchRequest({
      replicaId: -1,
      isolationLevel: READ_COMMITTED,
      minBytes: 1,
      maxBytes,
      maxWaitTime,
      topics,
    }),
    response: { decode: decodeFetched, parse },
  };
}
