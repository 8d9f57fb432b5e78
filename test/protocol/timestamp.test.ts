import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { formatTimestamp, parseTimestamp } from '../../src/protocol/timestamp.js';
import { refusalOf } from './samples.js';

const SEEDED = { seed: 3339, numRuns: 1000 };

describe('a timestamp', () => {
  it.each([
    ['2026-12-21T10:15:00Z', '2026-12-21T10:15:00.000Z'],
    ['2026-12-21 10:15:00z', '2026-12-21T10:15:00.000Z'],
    [' 2026-12-21t10:15:00.5Z\n', '2026-12-21T10:15:00.500Z'],
    ['2026-12-21T10:15:00.123999999Z', '2026-12-21T10:15:00.123Z'],
    ['2026-12-21T15:45:00+05:30', '2026-12-21T10:15:00.000Z'],
    ['2026-12-20T23:15:00-1100', '2026-12-21T10:15:00.000Z'],
    ['2000-02-29T00:00:00Z', '2000-02-29T00:00:00.000Z'],
    ['2016-12-31T23:59:60Z', '2017-01-01T00:00:00.000Z'],
    ['0001-01-01T00:00:00Z', '0001-01-01T00:00:00.000Z'],
    [1797848100000, '2026-12-21T10:15:00.000Z'],
    [1797848100000.75, '2026-12-21T10:15:00.000Z'],
    [0, '1970-01-01T00:00:00.000Z'],
  ])('%j is %s', (sent, meant) => {
    expect(formatTimestamp(parseTimestamp(sent))).toBe(meant);
  });

  it.each([
    ['2026-12-21T10:15:00', 'has no zone'],
    ['2026-02-29T10:15:00Z', 'day that does not exist'],
    ['1900-02-29T10:15:00Z', 'day that does not exist'],
    ['2026-04-31T10:15:00Z', 'day that does not exist'],
    ['2026-13-01T10:15:00Z', 'day that does not exist'],
    ['2026-12-00T10:15:00Z', 'day that does not exist'],
    ['2026-12-21T24:00:00Z', 'time that does not exist'],
    ['2026-12-21T10:15:00+24:00', 'offset that does not exist'],
    ['2026-12-21T10:15:00.1234567890Z', 'neither RFC 3339'],
    ['21/12/2026', 'neither RFC 3339'],
    [true, 'neither RFC 3339'],
    [-1, 'not epoch milliseconds'],
    [1797848100000000, 'not epoch milliseconds'],
    [1797848100000000000n, 'not epoch milliseconds'],
  ])('%s is refused: %s', (sent, detail) => {
    expect(refusalOf(() => parseTimestamp(sent))).toEqual({
      status: 400,
      title: 'CommandHandler.InvalidTimestamp',
      detail: expect.stringContaining(detail),
    });
  });

  it('agrees with Date for any moment at any offset', () => {
    const moments = fc.date({ min: new Date('0001-01-01'), max: new Date('9999-12-31'), noInvalidDate: true });
    const offsets = fc.stringMatching(/^[+-]([01]\d|2[0-3]):[0-5]\d$/);
    fc.assert(
      fc.property(moments, offsets, (moment, offset) => {
        const text = moment.toISOString().replace('Z', offset);
        return parseTimestamp(text) === Date.parse(text);
      }),
      SEEDED,
    );
  });

  it('gives a time that can be written, or a named refusal, for any value', () => {
    const lookalike = fc.stringMatching(/^\d{4}-[01]\d-[0-3]\d[T ][0-2]\d:[0-6]\d:[0-6]\d(\.\d{0,11})?(Z|[+-]\d{4})?$/);
    fc.assert(
      fc.property(fc.oneof(lookalike, fc.anything({ withBigInt: true })), (value) => {
        try {
          formatTimestamp(parseTimestamp(value));
        } catch (error) {
          expect(error.errors).toMatchObject([{ title: 'CommandHandler.InvalidTimestamp' }]);
        }
      }),
      SEEDED,
    );
  });
});
