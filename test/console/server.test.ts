// The server around the console's routes: who may call, with what, and how answers are streamed.
import { request as httpRequest } from 'node:http';
import { defineService } from 'behest';
import { memoryBackend } from 'behest/testing';
import { pino } from 'pino';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { routes } from '../../src/console/routes/index.js';
import { ConsoleServer } from '../../src/console/server.js';
import { readConsoleSettings } from '../../src/console/settings.js';
import { listen } from '../../src/http/listener.js';
import { ServiceConnections } from '../../src/operations/service-connections.js';
import { gate } from '../support/service.js';

const TOKEN = 'a-token-that-is-long-enough';
const report = (count: number) => ({ tallies: [{ action: 'run', count, examples: [] }] });
const aborted = (signal: AbortSignal) => new Promise((resolve) => signal.addEventListener('abort', resolve));

/** Each test puts routes of its own in the place of those that it wants to watch. */
async function serveConsole({ access = {}, queries = {}, replay = {} } = {}) {
  const logs = [];
  const log = pino({}, { write: (line) => void logs.push(JSON.parse(line)) });
  const service = defineService({ identity: { domain: 'shop', context: 'orders' }, handlers: [] });
  const connections = new ServiceConnections(service, { backend: memoryBackend(), log });
  const server = new ConsoleServer({
    connections,
    routes: { queries: { ...routes.queries, ...queries }, changes: { ...routes.changes, replay } },
    assets: { 'index.html': '<h1>Console</h1>' },
    access: { host: '127.0.0.1', allowHost: [], readOnly: false, token: TOKEN, ...access },
    log,
    path: '/',
  });
  const listener = await listen({ ...connections.settings, host: '127.0.0.1', port: 0 }, [server.fetch], log);
  onTestFinished(() => listener.close());

  /** Unlike `fetch`, this can set Host. `frames` grows as they arrive. */
  function open(path: string, { method = 'POST', body = {}, headers = {} } = {}) {
    const all = Object.entries({ authorization: `Bearer ${TOKEN}`, ...headers }).filter(([, value]) => value);
    const request = httpRequest(listener.url, { path, method, headers: Object.fromEntries(all) });
    let text = '';
    const ended = new Promise((resolve, reject) => {
      request.on('error', reject).on('response', (response) => {
        response.setEncoding('utf8').on('data', (more) => {
          text += more;
        });
        response.on('close', () => resolve({ status: response.statusCode, headers: response.headers, text }));
      });
    });
    request.end(method === 'GET' ? undefined : typeof body === 'string' ? body : JSON.stringify(body));
    const frames = () => text.match(/.*\n/g)?.map((line) => JSON.parse(line)) ?? [];
    return { ended, frames, leave: () => request.destroy() };
  }
  const ask = (path: string, options = {}) => open(path, options).ended;
  const statusWith = async (headers: object) => (await ask('/api/session', { headers })).status;
  return { server, url: listener.url, logs, open, ask, statusWith };
}

afterEach(() => void vi.unstubAllEnvs());

test('a call needs the token, in its header and nowhere else', async () => {
  const { ask, statusWith } = await serveConsole();
  for (const authorization of ['', 'Bearer', `Bearer ${TOKEN}x`, `Bearer ${TOKEN.slice(1)}`, 'Bearer undefined', TOKEN])
    expect(await statusWith({ authorization }), authorization).toBe(401);
  const elsewhere = { authorization: '', cookie: `token=${TOKEN}` };
  expect((await ask(`/api/session?token=${TOKEN}`, { headers: elsewhere })).status).toBe(401);
  expect(JSON.parse((await ask('/api/session')).text).result.namespace).toBe('shop.orders');
});

test('on loopback it answers only at loopback names, on any port', async () => {
  const { ask, statusWith } = await serveConsole();
  for (const host of ['localhost:9', 'LOCALHOST', '127.0.0.1:80', '[::1]:4000'])
    expect(await statusWith({ host }), host).toBe(200);
  for (const host of ['other.example', '127.0.0.1.other.example', 'localhost.other.example:80', '192.0.2.1']) {
    expect(await statusWith({ host }), host).toBe(403);
    expect((await ask('/', { method: 'GET', headers: { host } })).text).toContain('--allow-host');
  }
});

test('beyond loopback it also answers at addresses and allowed names, and at no other name', async () => {
  const { statusWith } = await serveConsole({ access: { host: '0.0.0.0', allowHost: ['Console.example'] } });
  expect(await statusWith({ host: '192.0.2.1:4000' })).toBe(200);
  expect(await statusWith({ host: 'console.example', origin: 'https://console.example' })).toBe(200);
  expect(await statusWith({ origin: 'https://console.example' }), 'a proxy that replaces Host').toBe(200);
  expect(await statusWith({ host: 'sub.console.example' })).toBe(403);
});

test('a call from another page is refused, though it has the token', async () => {
  const { url, statusWith } = await serveConsole();
  for (const origin of ['https://other.example', 'null', 'http://127.0.0.1:1', `${url}.other.example`])
    expect(await statusWith({ origin }), origin).toBe(403);
  expect(await statusWith({ 'sec-fetch-site': 'same-site' })).toBe(403);
  expect(await statusWith({ origin: url, 'sec-fetch-site': 'same-origin' })).toBe(200);
});

test('every answer has the content security policy, and only the built files are served', async () => {
  const { ask } = await serveConsole();
  const paths = ['/', '/constructor', '/..%2fpackage.json', '/api/session', '/api/constructor'];
  const answers = await Promise.all(paths.map((path) => ask(path, { method: 'GET' })));
  expect(answers.map(({ status }) => status)).toEqual([200, 404, 404, 405, 404]);
  for (const { headers } of [...answers, await ask('/api/session')]) {
    expect(headers['content-security-policy']).toMatch(
      /^default-src 'none'; script-src 'self';.*frame-ancestors 'none'/,
    );
    expect(headers['content-security-policy']).not.toMatch(/unsafe|\*/);
    expect(headers).toMatchObject({ 'referrer-policy': 'no-referrer', 'cache-control': 'no-store' });
  }
});

test('a read-only console refuses every change, and still answers queries', async () => {
  const { ask, logs } = await serveConsole({ access: { readOnly: true } });
  for (const change of Object.keys(routes.changes)) {
    const refused = { status: 403, text: '{"error":"this console is read-only"}\n' };
    expect(await ask(`/api/${change}/run`), change).toMatchObject(refused);
  }
  expect(JSON.parse((await ask('/api/subscriptions')).text)).toEqual({ result: [] });
  expect(logs).toEqual([]);
});

test.each([
  ['cancelParked/run', { requests: 'pay' }, 400, 'has no field "requests"'],
  ['cancelParked/run', { request: '' }, 400, 'request must be text that is not empty'],
  ['cancelParked/run', { id: null }, 400, 'id must be text'],
  ['replay/run', { place: '0:1', allowExpired: 'false' }, 400, 'allowExpired must be true or false'],
  ['pauseRequest/run', {}, 400, 'request must be'],
  ['parked', { limit: 1e6 }, 400, 'limit must be a whole number from 1 to 500'],
  ['failures', { since: 'yesterday' }, 400, 'since must be a time'],
  ['failures', '[', 400, 'must be a JSON object'],
  ['commands', { id: 'x'.repeat(70_000) }, 413, 'past the limit'],
])('bad input to %s is refused by name (%#)', async (call, body, status, words) => {
  const answer = await (await serveConsole()).ask(`/api/${call}`, { body });
  expect([answer.status, JSON.parse(answer.text).error]).toEqual([status, expect.stringContaining(words)]);
});

test('a long search sends only its latest partial result, and ends when its page goes', async () => {
  const ended = gate();
  const failures = async (_, { partial, progress, signal }) => {
    for (let done = 1; done <= 1000; done++) {
      partial(() => done);
      progress('reading', done, 5000);
    }
    await aborted(signal);
    ended.open();
  };
  const search = (await serveConsole({ queries: { failures } })).open('/api/failures');
  await expect.poll(search.frames).toEqual([{ partial: 1000, progress: { work: 'reading', done: 1000, total: 5000 } }]);
  search.leave();
  await ended.opened;
});

test('a partial result that throws ends its call with the error', async () => {
  const failures = (_, { partial, signal }) => {
    partial(() => JSON.parse('{'));
    return aborted(signal);
  };
  const { text } = await (await serveConsole({ queries: { failures } })).ask('/api/failures');
  expect(JSON.parse(text).error).toContain('JSON');
});

test('a change that fails is logged and answered with what it had done, and a preview is not logged', async () => {
  const run = async (_, { partial }) => {
    partial(() => report(3));
    throw new Error('Kafka has gone');
  };
  const { ask, open, logs } = await serveConsole({ replay: { preview: async () => report(5), run } });
  await ask('/api/replay/preview', { body: { group: 'g' } });
  const running = open('/api/replay/run', { body: { group: 'g', scope: 's' } });
  await running.ended;
  expect(running.frames()).toEqual([{ partial: report(3) }, { error: 'Kafka has gone' }]);
  expect(logs).toMatchObject([
    { msg: 'a change was started in the console', change: 'replay', selection: { group: 'g' } },
    { msg: 'a change in the console failed', counts: { run: 3 }, cause: 'Kafka has gone' },
  ]);
});

test('a console that stops lets a change come to a safe point, and logs it', async () => {
  const run = (_, { signal }) => aborted(signal).then(() => new Promise((done) => setImmediate(done, report(2))));
  const { server, open, logs } = await serveConsole({ replay: { run } });
  const running = open('/api/replay/run', { body: { place: '0:1' } });
  await expect.poll(() => logs).toHaveLength(1);
  await server.stop();
  expect(logs[1]).toMatchObject({ msg: 'a change in the console was stopped', counts: { run: 2 } });
  expect(JSON.parse((await running.ended).text)).toEqual({ result: report(2) });
});

test("it listens on loopback with a new token, whatever the workers' variables and Kubernetes say", () => {
  vi.stubEnv('BEHEST_HOST', '0.0.0.0').stubEnv('BEHEST_PORT', '8080');
  vi.stubEnv('BEHEST_CONSOLE_PORT', 'tcp://192.0.2.1:80');
  const settings = readConsoleSettings({});
  expect(settings).toMatchObject({ host: '127.0.0.1', port: 0, token: expect.stringMatching(/^[\w-]{32}$/) });
  expect(readConsoleSettings({}).token).not.toBe(settings.token);
});

test('a short token is refused without being repeated', () => {
  vi.stubEnv('BEHEST_CONSOLE_TOKEN', 'hunter2');
  expect(() => readConsoleSettings({})).toThrow(/^BEHEST_CONSOLE_TOKEN must be at least 24 .* underscores$/);
});
