import { auditStreams } from '../bank/audit.js';
import { withDatabase } from '../bank/database.js';
import { createTopics } from '../load/topics.js';
import { DEFAULT_SIZE, type Options } from '../options.js';
import { figure, type Report, spread, target } from '../report/markdown.js';
import { median, ratios } from '../report/statistics.js';
import { freshName, type Rig } from '../rig.js';
import { type WorkerProcess, withWorker } from '../worker/launch.js';
import { SNAPSHOT_EVERY, type Work } from '../worker/spec.js';

const SHORT_EVENTS = 100;
const WARM_UP_ACCOUNTS = 10;
const WARM_UP_EACH = 50;
const LONG = 'long';

interface Plan {
  readonly name: string;
  readonly work: Work;
  /** Timed commands on each stream in a run. */
  readonly each: number;
  readonly mostTimesShort?: number;
}

// From one snapshot to the next, so that both streams have had every number of events to read after theirs.
const PLANS: readonly Plan[] = [
  { name: 'Cached', work: 'deposit', each: SNAPSHOT_EVERY, mostTimesShort: 2 },
  { name: 'Cold, from a snapshot', work: 'deposit-from-snapshot', each: SNAPSHOT_EVERY, mostTimesShort: 2 },
  { name: 'Cold, no snapshot', work: 'deposit-from-events', each: 3 },
];

/** The times and the events read are medians of a run's commands. */
interface Run {
  readonly shortMs: number;
  readonly longMs: number;
  readonly shortEventsRead: number;
  readonly longEventsRead: number;
  readonly eventsAdded: number;
}

async function compare(worker: WorkerProcess, { each }: Plan, size: number): Promise<Run> {
  const short = freshName();
  const accounts = [short, LONG];
  await worker.perform('fill', { account: short, events: SHORT_EVENTS });
  const warmUp = await worker.perform('time', {
    accounts: Array.from({ length: WARM_UP_ACCOUNTS }, freshName),
    each: Math.ceil(WARM_UP_EACH * Math.min(size / DEFAULT_SIZE, 1)),
  });
  // The first command on a stream fills the cache, and leaves a snapshot, where the plan has them.
  const first = await worker.perform('time', { accounts, each: 1 });
  const timings = await worker.perform('time', { accounts, each });
  const typical = (account: string, field: 'ms' | 'eventsRead'): number =>
    median(timings.filter((timing) => timing.account === account).map((timing) => timing[field]));
  return {
    shortMs: typical(short, 'ms'),
    longMs: typical(LONG, 'ms'),
    shortEventsRead: typical(short, 'eventsRead'),
    longEventsRead: typical(LONG, 'eventsRead'),
    eventsAdded: SHORT_EVENTS + warmUp.length + first.length + timings.length,
  };
}

export async function measureLongStream(rig: Rig, { size, repeats }: Options): Promise<Report> {
  console.error(`Filling a stream with ${figure(size)} events`);
  const { commands: topic } = await createTopics(rig);
  const entries = PLANS.map((plan) => ({ plan, runs: [] as Run[] }));
  await rig.redis.flushall('SYNC');

  await withDatabase(rig, async (database) => {
    // Streams belong to a namespace, so these workers share one.
    const launch = { contender: 'behest-bank', topic, namespace: freshName(), databaseUrl: database.url } as const;
    const withBank = <T>(work: Work, use: (worker: WorkerProcess) => Promise<T>): Promise<T> =>
      withWorker(rig, { ...launch, work }, async (worker) => {
        const result = await use(worker);
        // A killed member would hold the next one's join up until its session had run out.
        await worker.perform('close', undefined);
        return result;
      });
    await withBank('deposit', (worker) => worker.perform('fill', { account: LONG, events: size }));
    let events = size;
    const order = [...entries];
    for (let round = 1; round <= repeats; round++) {
      for (const { plan, runs } of order) {
        const run = await withBank(plan.work, (worker) => compare(worker, plan, size));
        runs.push(run);
        events += run.eventsAdded;
        const costs = `${figure(run.shortMs)} ms on the short stream, ${figure(run.longMs)} ms on the long`;
        console.error(`Round ${round} of ${repeats}, ${plan.name}: ${costs}`);
      }
      order.reverse();
    }
    await auditStreams(database, 'behest-bank', events);
  });

  const figures = (runs: readonly Run[], field: keyof Run): number[] => runs.map((run) => run[field]);
  const timesShort = (runs: readonly Run[]): number[] => ratios(figures(runs, 'longMs'), figures(runs, 'shortMs'));
  return {
    title: `A command on a stream of ${figure(size)} events, and on one of ${SHORT_EVENTS}`,
    columns: ['State', 'Short, ms', 'Long, ms', 'Times short', 'Events read, short', 'Events read, long'],
    rows: entries.map(({ plan, runs }) => [
      plan.name,
      spread(figures(runs, 'shortMs')),
      spread(figures(runs, 'longMs')),
      spread(timesShort(runs)),
      spread(figures(runs, 'shortEventsRead')),
      spread(figures(runs, 'longEventsRead')),
    ]),
    targets: entries.flatMap(({ plan: { name, mostTimesShort }, runs }) =>
      mostTimesShort ? [target(`${name}: long, times short`, median(timesShort(runs)), 'at most', mostTimesShort)] : [],
    ),
    runs: Object.fromEntries(entries.map(({ plan, runs }) => [plan.name, runs])),
  };
}
