import { drain } from '../drain.js';
import { fillBacklog } from '../load/backlog.js';
import type { Options } from '../options.js';
import { figure, type Report, spread, target } from '../report/markdown.js';
import { median, ratios } from '../report/statistics.js';
import type { Rig } from '../rig.js';
import { interleave } from '../rounds.js';
import { CONTENDERS } from '../worker/spec.js';
import { warmUpBroker } from './backlog.js';

const BUILDS = ['behest', 'before'] as const;

export async function measureNoParking(rig: Rig, options: Options): Promise<Report> {
  console.error('Draining a backlog with this build, and with the one before parking');
  const backlog = await fillBacklog(rig, options.size);
  await warmUpBroker(rig, { ...options, only: [] });
  const runsOf = await interleave(
    BUILDS,
    options.repeats,
    (build) => drain(rig, backlog, build, 'noop'),
    (build, run) => `${CONTENDERS[build]}: ${figure(run.commands)} in ${figure(run.seconds)} s`,
  );
  const rates = (build: (typeof BUILDS)[number]): number[] => runsOf(build).map((run) => run.perSecond);
  return {
    title: 'A service that parks nothing',
    columns: ['Contender', 'A second', 'Times before', 'CPU each, µs', "Kafka's", "Redis's"],
    rows: BUILDS.map((build) => [
      CONTENDERS[build],
      spread(rates(build)),
      spread(ratios(rates(build), rates('before'))),
      spread(runsOf(build).map((run) => run.cpuMicrosEach)),
      ...(['kafka', 'redis'] as const).map((name) =>
        figure(median(runsOf(build).map((run) => run.serverCpuEach[name]))),
      ),
    ]),
    targets: [
      target('Rate, times that before parking', median(ratios(rates('behest'), rates('before'))), 'at least', 0.95),
    ],
    runs: Object.fromEntries(BUILDS.map((build) => [build, runsOf(build)])),
  };
}
