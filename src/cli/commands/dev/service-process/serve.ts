import { brokerFor } from '../../../../broker/open.js';
import { openConsole } from '../../../../console/open.js';
import { newToken } from '../../../../console/settings.js';
import type { Service } from '../../../../definition/service.js';
import { type HttpHandler, listen } from '../../../../http/listener.js';
import { probes } from '../../../../http/probes.js';
import { ServiceConnections } from '../../../../operations/service-connections.js';
import type { WorkerOptions } from '../../../../settings/worker.js';
import { settingsFor } from '../../../../wiring/open-ledger.js';
import { startWorkerUnless, type Worker } from '../../../../worker/worker.js';
import { quietLogLevel } from '../../../log-level.js';
import { outliveStrayErrors } from '../../run/stray-errors.js';
import { CONSOLE_PATH, HOST } from '../announcement.js';
import { whyNotLocal } from '../local-callers.js';
import type { Started } from '../messages.js';
import { keepInPlaceCommands } from './keep-in-place.js';
import { reportCommands } from './report-commands.js';
import { storesFor } from './stores.js';

/** A developer who saves a file does not wait as long for running commands as a deployment does. */
const STOP_TIMEOUT_MS = 2000;

/** This port is the supervisor's to use, but a page could guess it. */
const onlyLocalCallers: HttpHandler = ({ method, headers }) => {
  const refusal = whyNotLocal(method, (name) => headers.get(name));
  return refusal ? new Response(`${refusal}\n`, { status: 403 }) : undefined;
};

function probesOf({ status, metrics }: Worker): HttpHandler {
  const problems = (): readonly string[] => status().problems;
  return probes({ faults: () => (status().healthy ? [] : problems()), problems, obstacles: () => [], metrics });
}

/** Starts the worker and its listener, and gives the function that stops both. */
export async function serve(
  service: Service,
  json: boolean,
  cancelled: AbortSignal,
  onStarted: (started: Started) => void,
): Promise<() => Promise<void>> {
  // That port is the supervisor's, and the worker must open none that lets every caller in.
  delete process.env.BEHEST_PORT;
  outliveStrayErrors(quietLogLevel('info'));
  reportCommands(json);
  const { backend, ...servers } = storesFor(service);
  // Whatever else in this process is given these options works on the worker's own stores.
  const options: WorkerOptions = {
    backend,
    metrics: true,
    stopTimeoutMs: process.env.BEHEST_STOP_TIMEOUT_MS ? undefined : STOP_TIMEOUT_MS,
  };
  const settings = settingsFor(service, options);
  if (servers.inMemory.includes('Kafka'))
    await keepInPlaceCommands(await brokerFor(backend, settings, 'dev'), settings);
  const worker = await startWorkerUnless(cancelled, service, options);
  const connections = new ServiceConnections(service, options);
  const access = { host: HOST, allowHost: [], readOnly: false, token: process.env.BEHEST_CONSOLE_TOKEN ?? newToken() };
  const pages = openConsole(connections, access, CONSOLE_PATH);
  const handlers: HttpHandler[] = [onlyLocalCallers, probesOf(worker), pages.fetch, worker.fetch];
  const listener = await listen({ ...settings, host: HOST, port: 0 }, handlers, settings.log);

  const { httpPrefix, stopTimeoutMs } = settings;
  const { identity } = service;
  const port = Number(new URL(listener.url).port);
  onStarted({
    behest: 'started',
    port,
    httpPrefix,
    stopTimeoutMs,
    identity,
    requests: [...service.handlers.keys()],
    ...servers,
  });
  return async () => {
    await pages.stop();
    await worker.stop().finally(() => Promise.all([listener.close(), connections.close()]));
  };
}
