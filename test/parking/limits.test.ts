// Limits by themselves: the rules, and then several workers' queues over one store.
import { describe, expect, onTestFinished, test } from 'vitest';
import { Keys } from '../../src/ledger/keys.js';
import { type LimitState, takePermits } from '../../src/parking/gates/limit-state.js';
import { Limits, Permit } from '../../src/parking/gates/limits.js';
import { StateStore } from '../../src/parking/gates/shared-state.js';
import { createLog } from '../../src/telemetry/log.js';
import { connected, STORES } from '../ledger/stores.js';

function rules(numbers) {
  let state: LimitState = { nextAt: 0, shares: [] };
  return (session: string, now: number, wanted: number, held = 0, dead: string[] = []): number[] => {
    const taken = takePermits(
      { name: 'l', perMs: 1000, ...numbers },
      state,
      { session, held, wanted, takes: true, dead },
      now,
    );
    state = taken.state;
    return taken.times;
  };
}

test('a rate is spread evenly over all workers, and a quiet time saves up nothing', () => {
  const take = rules({ rate: 10 });
  expect([take('a', 5000, 99), take('b', 5000, 99), take('a', 5010, 96)]).toEqual([[5000, 5100, 5200], [5300], [5400]]);
  expect(take('b', 60_000, 99)).toEqual([60_000, 60_100, 60_200]);
});

test('the next permit of a slow rate is left for the worker that has waited longer', () => {
  const take = rules({ rate: 1, perMs: 5000 });
  expect([take('a', 1000, 9), take('b', 1100, 9), take('a', 5000, 8)]).toEqual([[1000], [], [6000]]);
  expect([take('a', 10_000, 7), take('b', 10_100, 9)]).toEqual([[], [11_000]]);
});

test('a worker that has all of a concurrency gives half up to another, and a last permit changes hands', () => {
  const ten = rules({ concurrency: 10 });
  const counts = [ten('a', 0, 99), ten('b', 1, 99), ten('a', 2, 99, 0), ten('b', 3, 99)].map((times) => times.length);
  expect(counts).toEqual([10, 0, 5, 5]);
  const one = rules({ concurrency: 1 });
  expect([one('a', 0, 9), one('b', 1, 9), one('a', 100, 9), one('a', 900, 9), one('b', 901, 9)]).toEqual([
    [0],
    [],
    [100],
    [],
    [901],
  ]);
});

test('a rate that is raised does not wait out the interval of the old one', () => {
  const demand = { session: 'a', held: 0, wanted: 1, takes: true, dead: [] };
  const limit = { name: 'l', rate: 10, perMs: 1000 };
  const { state } = takePermits(limit, { nextAt: 86_400_000, shares: [] }, demand, 0);
  expect(takePermits(limit, state, demand, 3000).times).toEqual([3000]);
});

describe.for(STORES)('$name', ({ fixture }) => {
  async function workers(count: number, numbers) {
    const namespace = fixture();
    const dead = new Set<string>();
    const open = async (_, index: number) => {
      const store = new StateStore(await connected(namespace), createLog('silent'));
      const lives = async (session: string) => !dead.has(session);
      const limits = new Limits({ store, keys: new Keys(namespace.namespace), session: () => `w${index}`, lives });
      return async (by = ''): Promise<Permit> => {
        const permit = new Permit(limits, { name: 'gateway', perMs: 1000, ...numbers }, by);
        onTestFinished(() => permit.giveBack());
        await permit.regain();
        return permit;
      };
    };
    return { dead, take: await Promise.all(Array.from({ length: count }, open)) };
  }

  test('three workers never have more than the concurrency, and all get through', async () => {
    const { take } = await workers(3, { concurrency: 4 });
    let [running, most] = [0, 0];
    const work = async (_, index: number) => {
      const permit = await take[index % 3]();
      most = Math.max(most, ++running);
      await new Promise((resolve) => setTimeout(resolve, 3));
      running--;
      permit.giveBack();
    };
    await Promise.all(Array.from({ length: 90 }, work));
    expect(most).toBe(4);
  });

  test("a dead worker's share comes back, and another value never waited for it", async () => {
    const { take, dead } = await workers(2, { concurrency: 1 });
    await take[0]('acme');
    const order: string[] = [];
    const waiting = take[1]('acme').then(() => order.push('acme'));
    await take[1]('other').then(() => order.push('other'));
    dead.add('w0');
    await waiting;
    expect(order).toEqual(['other', 'acme']);
  });
});
