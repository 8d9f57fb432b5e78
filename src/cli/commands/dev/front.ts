import { once } from 'node:events';
import { createServer, request as forward, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { pipeline } from 'node:stream';
import { endsWithin } from '../../../async/time.js';
import { TITLE_PREFIX } from '../../../protocol/rejection.js';
import { messageOf } from '../../../protocol/text.js';
import { CONSOLE_PATH, type DevState, HOST, ID_HEADER, STATE_PATH } from './announcement.js';
import { whyNotLocal } from './local-callers.js';
import type { Serving, Supervisor } from './supervisor.js';

// A client repeats a request after a 503, which suits a restart. After a crash, that would only crash the service again.
const STATUSES = { Forbidden: 403, ServiceDown: 424, Unavailable: 503 } as const;
/** A broken connection is noticed before the end of the process that broke it. */
const EXIT_MS = 1000;

function refuse(response: ServerResponse, title: keyof typeof STATUSES, detail: string): void {
  const status = STATUSES[title];
  response.writeHead(status, { 'content-type': 'application/json' });
  response.end(JSON.stringify({ errors: [{ status, title: TITLE_PREFIX + title, detail }] }));
}

function pass(request: IncomingMessage, response: ServerResponse, { port, crashed }: Serving): void {
  const { method, url: path, headers } = request;
  const passed = forward({ host: HOST, port, method, path, headers }, (answer) => {
    response.writeHead(answer.statusCode ?? 502, answer.headers);
    pipeline(answer, response, () => {});
  });
  passed.on('error', async () => {
    const hasCrashed = await endsWithin(EXIT_MS, crashed);
    if (response.headersSent) return;
    if (hasCrashed)
      refuse(response, 'ServiceDown', `${await crashed} before it answered, and may have begun the command`);
    else refuse(response, 'Unavailable', 'the service is restarting: repeat the request');
  });
  response.on('close', () => response.writableFinished || passed.destroy());
  request.pipe(passed);
}

async function answer(
  request: IncomingMessage,
  response: ServerResponse,
  supervisor: Supervisor,
  id: string,
): Promise<void> {
  const { method = '', url, headers } = request;
  const refusal = whyNotLocal(method, (name) => headers[name]?.toString());
  if (refusal) return refuse(response, 'Forbidden', refusal);
  if (url === STATE_PATH) {
    response.writeHead(200, { 'content-type': 'application/json', [ID_HEADER]: id }).flushHeaders();
    const state = await supervisor.freshState();
    const told: DevState = 'failure' in state ? state : { identity: state.identity, httpPrefix: state.httpPrefix };
    return void response.end(JSON.stringify(told));
  }
  // The console asks every few seconds, which must not restart a service that is down.
  const isCommand = method === 'POST' && !url?.startsWith(CONSOLE_PATH);
  const state = await (isCommand ? supervisor.freshState() : supervisor.state());
  if ('failure' in state) refuse(response, 'ServiceDown', state.failure);
  else if (!response.destroyed) pass(request, response, state);
}

/** The one address that outlasts restarts. A request waits here while the service starts, and is then passed on to it. */
export async function openFront(
  supervisor: Supervisor,
  id: string,
  port: number,
): Promise<{ port: number; close(): void }> {
  const server = createServer((request, response) => {
    answer(request, response, supervisor, id).catch((error: unknown) => response.destroy(error as Error));
  });
  await once(server.listen(port, HOST), 'listening').catch((error: unknown) => {
    throw new Error(`cannot listen on port ${port} of ${HOST} (BEHEST_PORT): ${messageOf(error)}`);
  });
  return { port: (server.address() as AddressInfo).port, close: () => server.close().closeAllConnections() };
}
