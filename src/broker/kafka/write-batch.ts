import type { Bytes, OutgoingRecord } from '../port.js';
import { BATCH, FORMAT } from './batch-layout.js';
import { crc32c } from './crc32c.js';

function lengthOf(bytes: Bytes | null): number {
  return bytes === null ? -1 : typeof bytes === 'string' ? Buffer.byteLength(bytes) : bytes.length;
}

const zigzag = (value: number): number => ((value << 1) ^ (value >> 31)) >>> 0;

function varintSize(value: number): number {
  return Math.ceil((32 - Math.clz32(zigzag(value) | 1)) / 7);
}

function fieldSize(bytes: Bytes | null): number {
  const length = lengthOf(bytes);
  return varintSize(length) + Math.max(length, 0);
}

/** The bytes that a record's key, value and headers take in a batch. */
export function payloadSize(record: OutgoingRecord): number {
  let size = fieldSize(record.key) + fieldSize(record.value) + varintSize(record.headers.length);
  for (const [name, value] of record.headers) size += fieldSize(name) + fieldSize(value);
  return size;
}

function writeVarint(into: Buffer, start: number, value: number): number {
  let at = start;
  let rest = zigzag(value);
  for (; rest > 0x7f; rest >>>= 7) into[at++] = rest | 0x80;
  into[at] = rest;
  return at + 1;
}

function writeField(into: Buffer, start: number, bytes: Bytes | null): number {
  const at = writeVarint(into, start, lengthOf(bytes));
  if (bytes === null) return at;
  return at + (typeof bytes === 'string' ? into.write(bytes, at) : bytes.copy(into, at));
}

export interface SizedRecord {
  readonly record: OutgoingRecord;
  /** Its `payloadSize`. */
  readonly size: number;
}

// Its length, attributes, timestamp delta and offset delta.
const MAX_RECORD_OVERHEAD = 12;

/** One uncompressed batch, outside any transaction. */
export function writeBatch(records: readonly SizedRecord[], time: number): Buffer {
  const into = Buffer.allocUnsafe(
    records.reduce<number>((sum, { size }) => sum + size + MAX_RECORD_OVERHEAD, BATCH.records),
  );
  let at: number = BATCH.records;
  let offsetDelta = 0;
  for (const { record, size } of records) {
    at = writeVarint(into, at, 2 + varintSize(offsetDelta) + size);
    into[at++] = 0; // attributes
    into[at++] = 0; // timestamp delta
    at = writeVarint(into, at, offsetDelta++);
    at = writeField(into, writeField(into, at, record.key), record.value);
    at = writeVarint(into, at, record.headers.length);
    for (const [name, value] of record.headers) at = writeField(into, writeField(into, at, name), value);
  }
  into.fill(0, 0, BATCH.producerId);
  // No producer id, epoch or sequence: each is -1.
  into.fill(0xff, BATCH.producerId, BATCH.recordCount);
  into.writeInt32BE(at - BATCH.leaderEpoch, BATCH.length);
  into.writeInt32BE(-1, BATCH.leaderEpoch);
  into.writeInt8(FORMAT, BATCH.magic);
  into.writeInt32BE(records.length - 1, BATCH.lastOffsetDelta);
  into.writeUIntBE(time, BATCH.firstTimestamp + 2, 6);
  into.writeUIntBE(time, BATCH.maxTimestamp + 2, 6);
  into.writeInt32BE(records.length, BATCH.recordCount);
  into.writeUInt32BE(crc32c(into.subarray(BATCH.attributes, at)), BATCH.crc);
  return into.subarray(0, at);
}
