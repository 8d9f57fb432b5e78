import { pathToFileURL } from 'node:url';
import type * as Behest from 'behest';
import { pino } from 'pino';
import { Dependency } from '../dependency.js';
import { MAX_HELD_RECORDS, NAMESPACE, PARTITIONS, SESSION_TIMEOUT_MS, type Workload } from '../deployment.js';
import { Journal } from '../journal.js';
import { watchStarvation } from '../starvation.js';
import { bankService } from './bank-service.js';
import { obedience } from './obedience.js';
import { plainService } from './plain-service.js';

const SESSION_LOST = '"msg":"session lost';

const [entryPoint, workload, journalPath, number] = process.argv.slice(2) as [string, Workload, string, string];
const worker = Number(number);
const journal = new Journal(journalPath);

// A harness that is killed cannot end its workers.
process.on('disconnect', () => process.exit(1));

function write(line: string): void {
  if (line.includes(SESSION_LOST)) journal.write({ type: 'session-lost', worker });
  process.stderr.write(line);
}

const behest = (await import(pathToFileURL(entryPoint).href)) as typeof Behest;
const obey = obedience(behest, journal, new Dependency(journalPath), worker);
const service = workload === 'bank' ? await bankService(behest, obey) : plainService(behest, obey);
const running = await behest.startWorker(service, {
  namespace: NAMESPACE,
  partitions: PARTITIONS,
  sessionTimeoutMs: SESSION_TIMEOUT_MS,
  abortGraceMs: 500,
  ...(workload === 'plain' && { maxHeldRecords: MAX_HELD_RECORDS }),
  // A worker may be started in the middle of an outage.
  connectTimeoutMs: 120_000,
  log: pino({ base: { worker } }, { write }),
});

watchStarvation((since) => journal.write({ type: 'starved', worker, since }));
process.once('SIGTERM', async () => {
  await running.stop();
  process.exit(0);
});
process.on('message', async ({ reset }: { reset: readonly string[] }) => {
  for (const name of reset) await running.subscriptions().reset(name);
  process.send?.('reset');
});
process.send?.('ready');
