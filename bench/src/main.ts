import { mkdirSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { BACKLOG_SCENARIOS, parseOptions } from './options.js';
import { toChart } from './report/chart.js';
import { type Report, toMarkdown } from './report/markdown.js';
import { openRig, RESULTS } from './rig.js';
import { measureBacklogs } from './scenarios/backlog.js';
import { measureBlocked } from './scenarios/blocked.js';
import { measureClients } from './scenarios/client.js';
import { measureDelayed } from './scenarios/delayed.js';
import { measureDeposits } from './scenarios/deposits.js';
import { measureFeatures } from './scenarios/features.js';
import { measureGrowth } from './scenarios/growth.js';
import { measureIdle } from './scenarios/idle.js';
import { measureLatency, measureLoadedLatency } from './scenarios/latency.js';
import { measureLateness } from './scenarios/lateness.js';
import { measureLimit } from './scenarios/limit.js';
import { measureLongStream } from './scenarios/long-stream.js';
import { measureMemory } from './scenarios/memory.js';
import { measureNoParking } from './scenarios/no-parking.js';
import { measureOutage } from './scenarios/outage.js';
import { measureParked } from './scenarios/parked.js';
import { measureScaling } from './scenarios/scaling.js';
import { measureTakeover } from './scenarios/takeover.js';
import { measureTransfers } from './scenarios/transfers.js';

const options = parseOptions(process.argv.slice(2));
const startedAt = new Date().toISOString();
const machine = {
  cpu: cpus()[0]?.model,
  cores: availableParallelism(),
  memoryGb: Math.round(totalmem() / 1e9),
  node: process.version,
};
const file = fileURLToPath(new URL(`${startedAt.slice(0, 19).replaceAll(':', '-')}.json`, RESULTS));
const reports: Report[] = [];

/** Called after each scenario, so that a later one that fails loses nothing. */
function publish(...finished: Report[]): void {
  reports.push(...finished);
  for (const report of finished) console.log(`\n${toMarkdown(report)}`);
  mkdirSync(RESULTS, { recursive: true });
  writeFileSync(file, `${JSON.stringify({ startedAt, machine, options, reports }, null, 2)}\n`);
  const panels = reports.flatMap(({ panel }) => panel ?? []);
  const note = `Commands a second on ${machine.cores} cores: the median of ${options.repeats} runs, and a line from the least to the most`;
  if (panels.length > 0) writeFileSync(file.replace(/json$/, 'svg'), toChart(panels, note));
}

try {
  const rig = await openRig(options.profile);
  console.log(`${machine.cores} cores of ${machine.cpu}, ${machine.memoryGb} GB, Node ${machine.node}`);
  const backlogs = BACKLOG_SCENARIOS.filter((name) => options.scenarios.includes(name));
  if (backlogs.length > 0) publish(...(await measureBacklogs(rig, backlogs, options)));
  if (options.scenarios.includes('latency')) publish(await measureLatency(rig, options));
  if (options.scenarios.includes('loaded')) publish(...(await measureLoadedLatency(rig, options)));
  if (options.scenarios.includes('client')) publish(await measureClients(rig, options));
  if (options.scenarios.includes('scaling')) publish(await measureScaling(rig, options));
  if (options.scenarios.includes('growth')) publish(await measureGrowth(rig, options));
  if (options.scenarios.includes('features')) publish(await measureFeatures(rig, options));
  if (options.scenarios.includes('idle')) publish(await measureIdle(rig, options));
  if (options.scenarios.includes('takeover')) publish(await measureTakeover(rig, options));
  if (options.scenarios.includes('memory')) publish(...(await measureMemory(rig, options)));
  if (options.scenarios.includes('deposits')) publish(await measureDeposits(rig, options));
  if (options.scenarios.includes('transfers')) publish(await measureTransfers(rig, options));
  if (options.scenarios.includes('long-stream')) publish(await measureLongStream(rig, options));
  if (options.scenarios.includes('no-parking')) publish(await measureNoParking(rig, options));
  if (options.scenarios.includes('blocked')) publish(await measureBlocked(rig, options));
  if (options.scenarios.includes('delayed')) publish(await measureDelayed(rig, options));
  if (options.scenarios.includes('lateness')) publish(await measureLateness(rig, options));
  if (options.scenarios.includes('outage')) publish(await measureOutage(rig));
  if (options.scenarios.includes('limit')) publish(await measureLimit(rig, options));
  if (options.scenarios.includes('parked')) publish(await measureParked(rig, options));
  await rig.close();
  console.error(`\nEvery run's figures are in ${relative(process.cwd(), file)}`);
} catch (error) {
  console.error(`The benchmark failed: ${(error as Error).message}`);
  // Open connections would keep this process alive. Workers end when it does.
  process.exit(1);
}
