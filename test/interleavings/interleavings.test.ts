import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { brokenPromises } from './promises.js';
import { PARTITIONS, type Plan, simulate } from './simulation.js';

// The fake clock does not reach this module by itself.
vi.mock('node:timers/promises', () => ({ setImmediate: () => new Promise((resolve) => setImmediate(resolve)) }));

/** A longer search: INTERLEAVINGS=20000 INTERLEAVINGS_SEED=2 npx vitest run test/interleavings */
const RUNS = Number(process.env.INTERLEAVINGS ?? 150);
const SEED = Number(process.env.INTERLEAVINGS_SEED ?? 1);

const rate = fc.constantFrom(0, 0.003, 0.02, 0.06);

const rarely = <const Value>(usual: Value, ...others: Value[]): fc.Arbitrary<Value> =>
  fc.noBias(
    fc.oneof({ arbitrary: fc.constant(usual), weight: 4 }, { arbitrary: fc.constantFrom(...others), weight: 1 }),
  );

const plans: fc.Arbitrary<Plan> = fc.record({
  seed: fc.noShrink(fc.noBias(fc.integer())),
  commands: fc.array(
    fc.record({
      claims: fc.oneof(fc.constant([]), fc.subarray(['x', 'y', 'z'], { maxLength: 2 })),
      throws: fc.constantFrom(0, 0, 0, 0, 1, 2, 3),
      ending: fc.oneof(
        { arbitrary: fc.constant('succeeds' as const), weight: 30 },
        { arbitrary: fc.constant('rejects' as const), weight: 8 },
        { arbitrary: fc.constant('hangs' as const), weight: 1 },
      ),
      request: rarely('work', 'patient'),
      workMs: rarely(0, 300, 1500),
      runAtMs: rarely(0, 1500, 1510, 4000),
      waitsFor: rarely('nothing', 'later', 'dependency'),
    }),
    { minLength: 1, maxLength: 16, size: 'max' },
  ),
  records: fc.array(
    fc.record({
      command: fc.noBias(fc.nat(999)),
      partition: fc.nat(PARTITIONS - 1),
      key: fc.constantFrom('a', 'a', 'a', 'b', null),
      cancels: rarely(false, true, false),
      afterMs: rarely(0, 200, 1200),
    }),
    { minLength: 1, maxLength: 24, size: 'max' },
  ),
  outageMs: fc.constantFrom(0, 2000, 5000),
  workers: fc.integer({ min: 1, max: 3 }),
  concurrency: fc.constantFrom(8, 2, 1),
  maxHeldRecords: fc.constantFrom(100, 8, 2),
  lookahead: fc.constantFrom(0, 1, 8),
  rates: fc.record({ crash: rate, freeze: rate, stop: rate, rebalance: rate, lostAnswer: rate }),
  faults: fc.noBias(fc.nat(16)),
});

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

test('the promises hold in any interleaving, with a crash possible at every step', {
  timeout: 120_000 + 500 * RUNS,
}, async () => {
  const holds = fc.asyncProperty(plans, async (plan) => {
    expect(brokenPromises(await simulate(plan))).toEqual([]);
  });
  await fc.assert(holds, { seed: SEED, numRuns: RUNS, endOnFailure: true });
});

test('a plan gives the same run every time, so a failure can be repeated from its seed', async () => {
  for (const plan of fc.sample(plans, { seed: SEED, numRuns: 10 })) {
    const trace = async () => {
      const { runs, answers } = await simulate(plan);
      return [
        runs.map(({ host, ...run }) => ({ ...run, host: host.name })),
        answers.map(({ record, status }) => [record, status]),
      ];
    };
    expect(await trace()).toEqual(await trace());
  }
});
