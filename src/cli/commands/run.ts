import type { Command } from 'commander';
import { loadService } from '../input/load-service.js';
import { quietLogLevel } from '../log-level.js';
import { stopSignal } from './run/stop-signal.js';

const HELP = `
Examples:
  behest run service.ts
  KAFKA_BROKERS=kafka-1:9092,kafka-2:9092 behest run dist/service.js

Settings are variables. The usual ones, with their defaults:
  KAFKA_BROKERS           localhost:9092
  REDIS_URL               redis://localhost:6379
  DATABASE_URL            none: for services that use PostgreSQL
  BEHEST_NAMESPACE        <domain>.<context>: the group, and the topics' prefix
  BEHEST_TOPIC            <namespace>.commands
  BEHEST_CONCURRENCY      256 handlers at once
  BEHEST_STOP_TIMEOUT_MS  25000
  BEHEST_PORT             none: for /healthz, /readyz and /metrics
  BEHEST_HOST             127.0.0.1; in a container, set 0.0.0.0
  BEHEST_LOG_LEVEL        info

SIGTERM or Ctrl-C lets running commands finish, then exits with 0. A second
signal exits at once. Logs go to standard error: JSON, except on a terminal.`;

async function run(path: string): Promise<void> {
  const stopping = stopSignal();
  const service = await Promise.race([loadService(path), stopping]);
  if (!service) return;
  const { startWorkerUnless } = await import('../../worker/worker.js');
  const { outliveStrayErrors } = await import('./run/stray-errors.js');
  outliveStrayErrors(quietLogLevel('info'));
  const cancel = new AbortController();
  void stopping.then(() => cancel.abort());
  const worker = await startWorkerUnless(cancel.signal, service).catch((error: unknown) => {
    if (!cancel.signal.aborted || error !== cancel.signal.reason) throw error;
  });
  await stopping;
  await worker?.stop();
}

export function declareRun(program: Command): void {
  program
    .command('run')
    .description('run a service as a worker, until it is stopped')
    .argument('<module>', 'a .ts, .js or .mjs file whose default export is a service')
    .addHelpText('after', HELP)
    .action(run);
}
