import { expect, test } from 'vitest';
import { KeyQueue } from '../../src/pipeline/key-queues.js';

test('a command that has come back waits for earlier parked commands, but not for another record of itself', () => {
  const queue = new KeyQueue(new Map(), 'key', 0);
  queue.blockedFrom = { offset: 5, tie: 1 };
  const blocked = (returned?: object) =>
    [0, 1, 2].map((tie) => queue.blocks({ offset: 5, tie, admissions: 0, starts: 0, returned }));

  expect(blocked({})).toEqual([false, false, true]);
  expect(blocked()).toEqual([false, true, true]);
});
