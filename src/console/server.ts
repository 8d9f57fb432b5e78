import { endsWithin } from '../async/time.js';
import type { HttpHandler } from '../http/listener.js';
import type { ServiceConnections } from '../operations/service-connections.js';
import type { JsonObject } from '../protocol/json-value.js';
import { quote } from '../protocol/text.js';
import type { Logger } from '../telemetry/log.js';
import type { ChangeReport, Session } from './api.js';
import { streamFrames } from './frames.js';
import { type Access, checkHost, checkOrigin, checkToken, Refusal, SECURITY_HEADERS } from './guards.js';
import { CHANGE_FIELDS, QUERY_FIELDS, RUN_FIELDS, readInput } from './inputs.js';
import { loggedRun } from './logged-run.js';
import type { Route, Routes } from './route.js';

export interface ConsoleParts {
  readonly connections: ServiceConnections;
  readonly routes: Routes;
  readonly assets: Readonly<Record<string, string>>;
  readonly access: Access;
  /** Takes the record of every change. */
  readonly log: Logger;
  /** Where the console is, with a slash at both ends. */
  readonly path: string;
}

interface Endpoint {
  readonly fields: Parameters<typeof readInput>[1];
  readonly route: Route<JsonObject, unknown>;
  /** It is one of a change's two steps. */
  readonly changes?: true;
}

const TYPES: Readonly<Record<string, string>> = {
  html: 'text/html',
  js: 'text/javascript',
  css: 'text/css',
  svg: 'image/svg+xml',
  txt: 'text/plain',
};
const STOP_MS = 10_000;

function answer(body: ConstructorParameters<typeof Response>[0], type: string, status = 200): Response {
  // The last header asks a proxy such as nginx to pass each frame on at once.
  const headers = { ...SECURITY_HEADERS, 'content-type': `${type}; charset=utf-8`, 'x-accel-buffering': 'no' };
  return new Response(body, { status, headers });
}

/** Each route is given only an input that fits its fields, which is what makes the casts safe. */
function endpointsOf({ connections: { service, settings }, routes, access, log }: ConsoleParts): Map<string, Endpoint> {
  const session: Session = {
    namespace: settings.namespace,
    requests: [...service.handlers.keys()],
    has_tenants: !!service.spec.tenant,
    has_events: !!service.sourced,
    read_only: access.readOnly,
  };
  const endpoints = new Map<string, Endpoint>([['session', { fields: {}, route: async () => session }]]);
  for (const [name, fields] of Object.entries(QUERY_FIELDS))
    endpoints.set(name, { fields, route: routes.queries[name as keyof Routes['queries']] as Endpoint['route'] });
  for (const [name, fields] of Object.entries(CHANGE_FIELDS)) {
    const steps = routes.changes[name as keyof Routes['changes']];
    const run = loggedRun(name, steps.run as Route<JsonObject, ChangeReport>, log);
    endpoints.set(`${name}/preview`, { fields, route: steps.preview as Endpoint['route'], changes: true });
    endpoints.set(`${name}/run`, { fields: { ...fields, ...RUN_FIELDS }, route: run, changes: true });
  }
  return endpoints;
}

/** Serves the console's files to anyone, since they hold nothing of the service, and its calls to whoever has the token. */
export class ConsoleServer {
  readonly #parts: ConsoleParts;
  readonly #endpoints: ReadonlyMap<string, Endpoint>;
  readonly #changing = new Map<AbortController, Promise<unknown>>();

  constructor(parts: ConsoleParts) {
    this.#parts = parts;
    this.#endpoints = endpointsOf(parts);
  }

  readonly fetch: HttpHandler = async (request) => {
    const { path, access } = this.#parts;
    const { pathname } = new URL(request.url);
    if (`${pathname}/` === path) return new Response(null, { status: 307, headers: { location: path } });
    if (!pathname.startsWith(path)) return undefined;
    const name = pathname.slice(path.length);
    try {
      checkHost(request.headers, access);
      return name.startsWith('api/') ? await this.#call(request, name.slice('api/'.length)) : this.#file(request, name);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      return answer(`${JSON.stringify({ error: error.message })}\n`, 'application/json', error.status);
    }
  };

  /** Stops the changes that are running, and waits until each has come to a safe point and been logged. */
  async stop(): Promise<void> {
    for (const stop of this.#changing.keys()) stop.abort();
    await endsWithin(STOP_MS, Promise.allSettled(this.#changing.values()));
  }

  #file({ method }: Request, name: string): Response {
    const { assets } = this.#parts;
    const file = name || 'index.html';
    const text = Object.hasOwn(assets, file) ? assets[file] : undefined;
    if (text === undefined) throw new Refusal(404, `the console has no file ${quote(file)}`);
    if (method !== 'GET' && method !== 'HEAD') throw new Refusal(405, 'a file is read with GET');
    if (file.endsWith('.woff2')) return answer(Buffer.from(text, 'base64'), 'font/woff2');
    return answer(text, TYPES[file.slice(file.lastIndexOf('.') + 1)] ?? 'text/plain');
  }

  async #call(request: Request, name: string): Promise<Response> {
    const { access, connections } = this.#parts;
    checkOrigin(request.headers, access);
    checkToken(request.headers, access);
    const endpoint = this.#endpoints.get(name);
    if (!endpoint) throw new Refusal(404, `the console has no call ${quote(name)}`);
    if (request.method !== 'POST') throw new Refusal(405, 'a call is made with POST');
    if (endpoint.changes && access.readOnly) throw new Refusal(403, 'this console is read-only');
    const input = await readInput(request, endpoint.fields);

    const stop = new AbortController();
    const frames = streamFrames(async (call) => {
      const working = endpoint.route(input, { ...call, connections });
      if (endpoint.changes) this.#changing.set(stop, working);
      return working.finally(() => this.#changing.delete(stop));
    }, stop);
    return answer(frames, 'application/x-ndjson');
  }
}
