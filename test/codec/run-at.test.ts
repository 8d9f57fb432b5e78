import { describe, expect, test } from 'vitest';
import type { Header } from '../../src/broker/port.js';
import { readRecord } from '../../src/codec/read-record.js';
import { runAtOf } from '../../src/protocol/run-at.js';
import { DEFAULT_LIMITS } from '../../src/settings/limits.js';

const TIME = Date.parse('2030-01-02T03:04:05.678Z');

function read(body: object, headers: Header[] = []) {
  const value = Buffer.from(JSON.stringify(body));
  const record = { topic: 't', partition: 0, offset: 0, timestamp: 1, key: null, value, headers };
  const command = readRecord({ ...record, headerCount: headers.length, size: 1 }, DEFAULT_LIMITS, new Map())?.command;
  return 'errors' in command
    ? { ...command.errors[0], to: command.sender?.reply_to?.identification }
    : runAtOf(command);
}

const envelope = { id: 'a', request: 'remind', reply_to: 'answers' };
const bare: Header[] = [
  ['kafka_correlationId', 'c'],
  ['kafka_replyTopic', 'answers'],
  ['request', 'remind'],
];

describe.each([
  ['meta_data.behest_run_at', (time) => read({ ...envelope, meta_data: { behest_run_at: time } })],
  ['meta_data.behest_run_at', (time) => read({ ...envelope, MetaData: { BehestRunAt: time } })],
  ['the header behest-run-at', (time) => read(envelope, [['behest-run-at', String(time)]])],
  ['the header behest-run-at', (time) => read({ text: 'bare data' }, [...bare, ['behest-run-at', String(time)]])],
])('%s (form %#)', (name, timeOf) => {
  test('is read in each spelling of a timestamp', () => {
    const spellings = ['2030-01-02T03:04:05.678Z', '2030-01-02 04:04:05.678999999+01:00', TIME, String(TIME)];
    expect(spellings.map(timeOf)).toEqual(spellings.map(() => TIME));
  });

  test.each(['2030-01-02T03:04:05', '2030-02-30T00:00:00Z', 'tomorrow', -1, true])('is refused as %j', (time) => {
    expect(timeOf(time)).toMatchObject({ status: 400, detail: expect.stringContaining(name), to: 'answers' });
  });
});

test("an envelope's time counts over a header's, and null is no time", () => {
  expect(read({ ...envelope, meta_data: { behest_run_at: TIME } }, [['behest-run-at', '5']])).toBe(TIME);
  expect(read({ ...envelope, meta_data: { behest_run_at: null } })).toBeUndefined();
});
