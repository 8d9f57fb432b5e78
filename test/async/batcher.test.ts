import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Batcher } from '../../src/async/batcher.js';

const nextTurn = () => new Promise(setImmediate);

test('one batch is out at a time, and callers are answered in the order of their calls', () =>
  fc.assert(
    fc.asyncProperty(fc.array(fc.nat(300), { maxLength: 6 }), fc.infiniteStream(fc.nat(2)), async (bursts, delays) => {
      let out = 0;
      const batcher = new Batcher(100, async (items: number[]) => {
        expect([++out, items.length <= 100]).toEqual([1, true]);
        for (let turns = delays.next().value; turns > 0; turns--) await nextTurn();
        out--;
        return items;
      });
      const answered = [];
      const calls = [];
      for (const size of bursts) {
        for (let n = 0; n < size; n++) calls.push(batcher.add(calls.length).then((item) => answered.push(item)));
        await nextTurn();
      }
      await Promise.all(calls);
      expect(answered).toEqual([...calls.keys()]);
    }),
    { seed: 1, numRuns: 300 },
  ));

test('a batch that fails rejects its own callers and no others', async () => {
  const batcher = new Batcher(100, async (items: number[]) => (items.includes(150) ? Promise.reject('no') : items));
  const results = await Promise.allSettled(Array.from({ length: 300 }, (_, n) => batcher.add(n)));
  expect(results.flatMap(({ status }, n) => (status === 'rejected' ? [n] : []))).toEqual(
    Array.from({ length: 100 }, (_, n) => 100 + n),
  );
});

test('a list is answered in order across batches, and an error among the results fails only its own call', async () => {
  const refusal = new Error('no');
  const batcher = new Batcher<number, number>(100, async (items) => items.map((item) => (item < 0 ? refusal : item)));
  const list = Array.from({ length: 250 }, (_, index) => index);
  expect(await Promise.allSettled([batcher.add(-1), batcher.addAll(list), batcher.addAll([])])).toEqual([
    { status: 'rejected', reason: refusal },
    { status: 'fulfilled', value: list },
    { status: 'fulfilled', value: [] },
  ]);
});
