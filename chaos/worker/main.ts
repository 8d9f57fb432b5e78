import { pathToFileURL } from 'node:url';
import type * as Behest from 'behest';
import { pino } from 'pino';
import { NAMESPACE, PARTITIONS, SESSION_TIMEOUT_MS } from '../deployment.js';
import { Journal } from '../journal.js';
import { watchStarvation } from '../starvation.js';
import { chaosService } from './service.js';

const SESSION_LOST = '"msg":"session lost';

const [entryPoint, journalPath, number] = process.argv.slice(2) as [string, string, string];
const worker = Number(number);
const journal = new Journal(journalPath);

// A harness that is killed cannot end its workers.
process.on('disconnect', () => process.exit(1));

function write(line: string): void {
  if (line.includes(SESSION_LOST)) journal.write({ type: 'session-lost', worker });
  process.stderr.write(line);
}

const behest = (await import(pathToFileURL(entryPoint).href)) as typeof Behest;
const running = await behest.startWorker(chaosService(behest, journal, worker), {
  namespace: NAMESPACE,
  partitions: PARTITIONS,
  sessionTimeoutMs: SESSION_TIMEOUT_MS,
  abortGraceMs: 500,
  // A worker may be started in the middle of an outage.
  connectTimeoutMs: 120_000,
  log: pino({ base: { worker } }, { write }),
});

watchStarvation((since) => journal.write({ type: 'starved', worker, since }));
process.once('SIGTERM', async () => {
  await running.stop();
  process.exit(0);
});
process.send?.('ready');
