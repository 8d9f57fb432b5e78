import { type Drained, drain } from '../drain.js';
import { type Backlog, fillBacklog } from '../load/backlog.js';
import { type BacklogScenario, type Options, takesPart } from '../options.js';
import { figure, MB, measured, type Report, spread, target } from '../report/markdown.js';
import { median, ratios } from '../report/statistics.js';
import type { Rig } from '../rig.js';
import { interleave } from '../rounds.js';
import { CONTENDERS, type Contender, type Work } from '../worker/spec.js';

interface Plan {
  readonly title: string;
  readonly work: Work;
  readonly oneKey: boolean;
  /** Who takes part, and with what share of the size: a slow contender gets fewer commands, but no less time. */
  readonly shares: Partial<Record<Contender, number>>;
  readonly timesReleased: number;
}

const PLANS: Record<BacklogScenario, Plan> = {
  backlog: {
    title: 'Backlog, no-op handler',
    work: 'noop',
    oneKey: false,
    shares: { behest: 1, released: 1, nestjs: 1, 'each-message': 0.2, echo: 1, 'fast-echo': 1 },
    timesReleased: 1.5,
  },
  unique: {
    title: 'Backlog, a unique value claimed by each command',
    work: 'unique',
    oneKey: false,
    shares: { behest: 1, released: 1, nestjs: 1, 'each-message': 0.2 },
    timesReleased: 2,
  },
  wait: {
    title: 'Backlog, the handler waits 10 ms',
    work: 'wait',
    oneKey: false,
    shares: { behest: 1, released: 1, nestjs: 0.02, 'each-message': 0.02 },
    timesReleased: 1.5,
  },
  'one-key': {
    title: 'Backlog, every command on one key',
    work: 'noop',
    oneKey: true,
    shares: { behest: 1, released: 1, nestjs: 0.5, 'each-message': 0.1, echo: 1 },
    timesReleased: 1.4,
  },
};

const WARM_UP_SHARE = 0.2;

/** One contender on one backlog. */
interface Entry {
  readonly contender: Contender;
  readonly work: Work;
  readonly backlog: Backlog;
}

/** Scenarios that ask the same of a contender share the entry, and entries with the same commands share the backlog. */
async function enter(rig: Rig, plan: Plan, options: Options, entered: Set<Entry>): Promise<Entry[]> {
  const entries: Entry[] = [];
  for (const [contender, share] of Object.entries(plan.shares) as [Contender, number][]) {
    if (!takesPart(options, contender)) continue;
    const count = Math.round(options.size * share);
    const nestHeaders = contender === 'nestjs';
    // NestJS has no claims, so there its no-op run stands in.
    const work = contender === 'nestjs' && plan.work === 'unique' ? 'noop' : plan.work;
    const alike = [...entered].filter(
      ({ backlog: { ids, shape } }) =>
        ids.length === count && shape.oneKey === plan.oneKey && shape.nestHeaders === nestHeaders,
    );
    const backlog = alike[0]?.backlog ?? (await fillBacklog(rig, count, { oneKey: plan.oneKey, nestHeaders }));
    const same = alike.find((entry) => entry.contender === contender && entry.work === work);
    const entry = same ?? { contender, work, backlog };
    entered.add(entry);
    entries.push(entry);
  }
  if (entries.length === 0) throw new Error(`--only leaves nobody for '${plan.title}'. Add one of its contenders.`);
  return entries;
}

/** A cold JVM would slow whoever runs first, and most of all a contender that makes a request for each reply. */
export async function warmUpBroker(rig: Rig, options: Options): Promise<void> {
  const count = Math.round(options.size * WARM_UP_SHARE);
  for (const contender of [takesPart(options, 'nestjs') ? 'nestjs' : 'echo', 'behest'] as const) {
    const backlog = await fillBacklog(rig, count, { nestHeaders: contender === 'nestjs' });
    await drain({ ...rig, profiled: false }, backlog, contender, 'noop');
  }
}

type Field = Exclude<keyof Drained, 'serverCpuEach'>;

function reportOn(name: BacklogScenario, entries: readonly Entry[], runsOf: (entry: Entry) => Drained[]): Report {
  const figures = (contender: Contender, field: Field): number[] =>
    entries
      .filter((entry) => entry.contender === contender)
      .flatMap(runsOf)
      .map((run) => run[field]);
  const behestOver = (peer: Contender, field: Field): number =>
    median(ratios(figures('behest', field), figures(peer, field)));

  const targets = [
    target("Rate, times the release's", behestOver('released', 'perSecond'), 'at least', PLANS[name].timesReleased),
    target("Peak RSS, times the release's", behestOver('released', 'peakRssBytes'), 'at most', 1),
  ];
  if (name === 'backlog')
    targets.push(target("Rate, times the echo's", behestOver('echo', 'perSecond'), 'at least', 1));
  return {
    title: PLANS[name].title,
    columns: [
      'Contender',
      'Commands',
      'A second',
      'Times the release',
      'Times NestJS',
      'CPU each, µs',
      "Kafka's",
      "Redis's",
      'Peak RSS, MB',
    ],
    rows: entries.map((entry) => [
      CONTENDERS[entry.contender],
      figure(entry.backlog.ids.length),
      spread(figures(entry.contender, 'perSecond')),
      ...(['released', 'nestjs'] as const).map((base) =>
        spread(ratios(figures(entry.contender, 'perSecond'), figures(base, 'perSecond'))),
      ),
      spread(figures(entry.contender, 'cpuMicrosEach')),
      ...(['kafka', 'redis'] as const).map((server) =>
        figure(median(runsOf(entry).map((run) => run.serverCpuEach[server]))),
      ),
      spread(figures(entry.contender, 'peakRssBytes').map((bytes) => bytes / MB)),
    ]),
    targets: measured(...targets),
    runs: Object.fromEntries(entries.map((entry) => [entry.contender, runsOf(entry)])),
    panel: {
      title: PLANS[name].title,
      bars: entries.map(({ contender }) => ({
        label: CONTENDERS[contender],
        ours: contender === 'behest',
        rates: figures(contender, 'perSecond'),
      })),
    },
  };
}

export async function measureBacklogs(
  rig: Rig,
  names: readonly BacklogScenario[],
  options: Options,
): Promise<Report[]> {
  console.error('Filling the backlogs, and warming the broker up');
  const entered = new Set<Entry>();
  const scenarios = new Map<BacklogScenario, Entry[]>();
  for (const name of names) scenarios.set(name, await enter(rig, PLANS[name], options, entered));
  await warmUpBroker(rig, options);

  const runsOf = await interleave(
    [...entered],
    options.repeats,
    ({ backlog, contender, work }) => drain(rig, backlog, contender, work),
    ({ backlog, contender, work }, run) =>
      `${CONTENDERS[contender]} (${work}${backlog.shape.oneKey ? ', one key' : ''}): ${figure(run.commands)} in ${figure(run.seconds)} s`,
  );
  return [...scenarios].map(([name, entries]) => reportOn(name, entries, runsOf));
}
