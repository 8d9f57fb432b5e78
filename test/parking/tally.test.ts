import { expect, test, vi } from 'vitest';
import { MemoryBroker } from '../../src/broker/memory/memory-broker.js';
import { MemorySets } from '../../src/ledger/memory/memory-sets.js';
import { type EntryParts, entryNamed, nameOf, requestDigest } from '../../src/parking/entry.js';
import { IndexChange } from '../../src/parking/index-layout.js';
import { ParkedIndex } from '../../src/parking/parked-index.js';
import { tally } from '../../src/parking/tally.js';
import { LIMITS } from '../broker/reading.js';

const NOW = 1_000_000;
const context = { now: NOW, requests: ['charge', 'mail'], held: new Set(['charge']) };

function emptyIndex() {
  const stores = { broker: new MemoryBroker(), sets: new MemorySets(), namespace: 'a', parkingTopic: 'a.parked' };
  return new ParkedIndex({ ...stores, limits: LIMITS }, 'a.commands', 0);
}

function membersOf(request: string, count: number, partsOf: (n: number) => Partial<EntryParts>): string[] {
  const change = new IndexChange();
  for (let n = 0; n < count; n++) {
    const usual = {
      reason: 'delayed',
      by: '',
      time: NOW,
      key: '',
      offset: n,
      tie: 0,
      parkedAt: NOW,
      bytes: 1,
    } as const;
    change.put(entryNamed(nameOf({ ...usual, request: requestDigest(request), ...partsOf(n) }), n), undefined, false);
  }
  return change.add;
}

test('counts every group and what is due in it, in a few calls however many lines there are', async () => {
  const indexes = [emptyIndex(), emptyIndex()];
  const add = [
    ...membersOf('mail', 1000, (n) => ({ time: NOW - 299 + n, parkedAt: NOW - 5000 + n })),
    ...['charge', 'mail'].flatMap((name) =>
      membersOf(name, 3000, (n) => ({ reason: 'limit', by: `${n}`.padStart(11, '0') })),
    ),
    ...['charge', 'mail'].flatMap((name) => membersOf(name, 150, () => ({ reason: 'paused' }))),
    ...membersOf('removed', 1, () => ({ reason: 'retry', time: NOW + 1 })),
  ];
  for (const index of indexes) await index.call({ add });
  const calls = vi.spyOn(indexes[0], 'call');
  expect(await tally(indexes, context)).toMatchObject([
    { request: undefined, reason: 'retry', count: 2, due: 0, next: NOW + 1 },
    { request: 'charge', reason: 'limit', count: 6000, due: 0 },
    { request: 'charge', reason: 'paused', count: 300, due: 0 },
    { request: 'mail', reason: 'delayed', count: 2000, due: 600, oldestMs: 5000, next: NOW - 299 },
    { request: 'mail', reason: 'limit', count: 6000, due: 0 },
    { request: 'mail', reason: 'paused', count: 300, due: 300, next: undefined },
  ]);
  expect(calls.mock.calls.length).toBeLessThanOrEqual(10);
});

test('does not miss the last command when it is parked again for another reason meanwhile', async () => {
  const index = emptyIndex();
  await index.call({ add: membersOf('mail', 1, () => ({})) });
  const counting = tally([index], context);
  await index.call({ clear: true, add: membersOf('mail', 1, () => ({ reason: 'retry' })) });
  expect(await counting).toMatchObject([{ reason: 'retry', count: 1 }]);
});
