import type { Header, IncomingRecord, OutgoingRecord } from '../broker/port.js';
import { printable, shorten } from '../protocol/text.js';
import { formatTimestamp } from '../protocol/timestamp.js';

export interface DeadLetterCause {
  /** An error's title without its prefix, or `UndeliverableReply`. */
  readonly reason: string;
  readonly detail: string;
  readonly attempts: number;
}

const MAX_DETAIL_LENGTH = 4000;

/**
 * The dead letter for a record: whole at first, then ever smaller, for a topic that refuses it as too large. Each
 * smaller form says in `behest-truncated` what it lacks, and the last always names the record's place.
 */
export function* deadLetterForms(
  record: IncomingRecord,
  cause: DeadLetterCause,
  topic: string,
): Generator<OutgoingRecord> {
  const form = (
    kept: Pick<OutgoingRecord, 'key' | 'value' | 'headers'>,
    lacks: string,
    detailLength: number,
  ): OutgoingRecord => {
    const headers: Header[] = [
      ...kept.headers,
      ['behest-reason', shorten(cause.reason, 200)],
      ['behest-detail', printable(shorten(cause.detail, detailLength))],
      ['behest-topic', record.topic],
      ['behest-partition', String(record.partition)],
      ['behest-offset', String(record.offset)],
      ['behest-attempts', String(cause.attempts)],
      ['behest-failed-at', formatTimestamp(Date.now())],
    ];
    if (lacks !== '') headers.push(['behest-truncated', lacks]);
    return { topic, key: kept.key, value: kept.value, headers };
  };

  const { key, headers, headerCount } = record;
  const value = record.value ?? Buffer.alloc(0);
  const fewerHeaders = headerCount > headers.length ? [`${headers.length} of ${headerCount} headers kept`] : [];
  yield form({ key, value, headers }, fewerHeaders.join(), MAX_DETAIL_LENGTH);
  for (let length = value.length >> 1; length >= 128; length >>= 1) {
    const lacks = [`${length} of ${value.length} value bytes kept`, ...fewerHeaders].join('; ');
    yield form({ key, value: value.subarray(0, length), headers }, lacks, MAX_DETAIL_LENGTH);
  }
  yield form({ key: null, value, headers: [] }, 'key and headers left out', 200);
  yield form({ key: null, value: '', headers: [] }, 'key, value and headers left out', 200);
}
