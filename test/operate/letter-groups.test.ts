import { defineService } from 'behest';
import { expect, test } from 'vitest';
import { withoutBearers } from '../../src/operations/bearers.js';
import { letterOf } from '../../src/operations/letter.js';
import { LetterGroups } from '../../src/operations/letter-groups.js';

const service = defineService({ identity: { domain: 'shop', context: 'orders' }, handlers: [] });

function grouped(details: Iterable<string | [string, object]>) {
  const groups = new LetterGroups();
  let failedAt = 0;
  for (const given of details) {
    const [detail, data = {}] = [given].flat();
    const command = { id: 'c', request: 'pay', authentication_bearer: '', data, meta_data: {} };
    const dead = { reason: 'Failed', detail, failedAt: ++failedAt, original: { headers: [] } };
    groups.add(letterOf({ service }, dead, command), 'open');
  }
  return groups;
}
const causes = (...details) =>
  grouped(details)
    .list()
    .map(({ cause }) => cause);

test.each([
  ['gateway gave 503 for order-7', 'gateway gave 503 for order-1234', 'gateway gave 503 for *'],
  ['no 0b1f7d52-3c0e-4f6b-9a57-6d3f1c2e8a10', 'no aaaaaaaa-bbbb-cccc-dddd-eeeeeeeeeeee', 'no *'],
  ['ECONNREFUSED 10.0.0.1:5432', 'ECONNREFUSED 10.0.0.22:6432', 'ECONNREFUSED *'],
  ['short by 1,200.50 at 2026-12-21T10:15:00Z', 'short by -3 at 2026-12-22T11:00:00.120Z', 'short by * at *'],
  ['ann@example.com bounced', 'bo@example.org bounced', '* bounced'],
  [['no product "red hat"', { item: 'red hat' }], ['no product "cap"', { item: 'cap' }], 'no product *'],
  [['ann is barred', { userName: 'ann' }], ['bo is barred', { userName: 'bo' }], '* is barred'],
  ['full\\u000a    at a (x.js:1)', 'full\\u000a    at b (y.js:2)', 'full'],
])('%s and %s are one cause', (one, other, cause) => {
  expect(causes(one, other)).toEqual([cause]);
});

test.each([
  ['the card was declined', 'the card has expired'],
  ["cannot read (reading 'name')", "cannot read (reading 'price')"],
  ['fetch failed\\u000acaused by Error: ECONNREFUSED', 'fetch failed\\u000acaused by Error: ENOTFOUND'],
])('%s and %s are two causes', (one, other) => {
  expect(causes(one, other)).toHaveLength(2);
});

test('a flood of one-off causes is cut short, and hides no frequent cause that comes after it', () => {
  const word = (number: number) => String(number).replace(/\d/g, (digit) => 'ghijklmnop'[digit]);
  const groups = grouped([...Array.from({ length: 5000 }, (_, at) => `odd ${word(at)}`), ...Array(9).fill('common')]);
  expect([groups.limited, groups.list().length]).toEqual([true, 500]);
  expect(groups.list()[0]).toMatchObject({ cause: 'common', count: 9, first: '1970-01-01T00:00:05.001Z' });
});

test('what looks like a bearer is cut out of any text, and prose about bearers is not', () => {
  const prose = 'its bearer expired. The bearer was not accepted, and no bearer remains.';
  expect(withoutBearers([prose, 'sent Bearer a1.b2-c3 to x', 'got eyJhbGciOiJub25l.e30.c2ln!'])).toEqual([
    prose,
    'sent Bearer [redacted] to x',
    'got [redacted]!',
  ]);
});
