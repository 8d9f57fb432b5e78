/** Where each field starts in a record batch of format 2: https://kafka.apache.org/documentation/#recordbatch */
export const BATCH = {
  baseOffset: 0,
  /** Counts the bytes from `leaderEpoch` on. */
  length: 8,
  leaderEpoch: 12,
  magic: 16,
  /** Covers the bytes from `attributes` on. */
  crc: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  firstTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  recordCount: 57,
  records: 61,
} as const;

export const FORMAT = 2;

export const ATTRIBUTE = { compression: 0x07, logAppendTime: 0x08, transactional: 0x10, control: 0x20 } as const;
