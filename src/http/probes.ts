import type { HttpHandler } from './listener.js';

/** What a worker says of itself. */
export interface WorkerHealth {
  /** What only a restart mends. */
  faults(): readonly string[];
  /** What keeps it from doing all of its work now. */
  problems(): readonly string[];
  /** What keeps it from answering any command or query over HTTP. */
  obstacles(): readonly string[];
  /** Undefined while metrics are off. */
  readonly metrics: (() => Promise<string>) | undefined;
}

const TEXT = 'text/plain; charset=utf-8';
const PROMETHEUS_TEXT = 'text/plain; version=0.0.4; charset=utf-8';

function text(body: string, status: number, type = TEXT): Response {
  return new Response(body, { status, headers: { 'content-type': type, 'cache-control': 'no-store' } });
}

/** These paths ask for no bearer, so a problem's tenant and cause, which may quote data, are left to the log. */
export function headline(problem: string): string {
  return problem.split(/: | for the tenant /, 1).join();
}

function probe(found: readonly string[]): Response {
  return found.length === 0 ? text('ok\n', 200) : text(`${[...new Set(found.map(headline))].join('\n')}\n`, 503);
}

/** Answers `/healthz`, `/readyz` and `/metrics`. The probes ask no server, so they are quick in any outage. */
export function probes({ faults, problems, obstacles, metrics }: WorkerHealth): HttpHandler {
  const paths = new Map<string, (search: URLSearchParams) => Response | Promise<Response>>([
    ['/healthz', () => probe(faults())],
    // A parameter and not a path, so that a manifest which has it also works with a release that does not know it.
    ['/readyz', (search) => probe(search.get('for') === 'requests' ? obstacles() : problems())],
    [
      '/metrics',
      async () =>
        metrics ? text(await metrics(), 200, PROMETHEUS_TEXT) : text('metrics are off (BEHEST_METRICS)\n', 404),
    ],
  ]);
  return ({ url, method }) => {
    const { pathname, searchParams } = new URL(url);
    const answer = paths.get(pathname);
    if (!answer || method === 'GET' || method === 'HEAD') return answer?.(searchParams);
    return new Response('Method Not Allowed\n', { status: 405, headers: { allow: 'GET, HEAD' } });
  };
}
