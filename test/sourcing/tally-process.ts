import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import type { WorkerOptions } from 'behest';
import { onTestFinished } from 'vitest';
import { SHORT_SESSION_MS } from '../support/deployment.js';
import { kafkaBrokers } from '../support/kafka.js';
import { type Deployment, PATIENCE_MS, redisUrl, until } from '../support/service.js';

const PROGRAM = fileURLToPath(new URL('tally-worker.mjs', import.meta.url));

/** Puts a run of tally-worker.mjs in the place of the deployment's worker. It ends with the test. */
export async function replaceWorker(app: Deployment, parts: string[], more: WorkerOptions) {
  await app.worker.stop();
  const servers = { brokers: kafkaBrokers(), redisUrl: redisUrl(), connectTimeoutMs: PATIENCE_MS };
  const options = { ...servers, namespace: app.namespace, sessionTimeoutMs: SHORT_SESSION_MS, ...more };
  const launch = JSON.stringify({ identity: app.address, parts, options });
  const child = fork(PROGRAM, [launch], { execArgv: [], stdio: ['ignore', 'ignore', 'pipe', 'ipc'] });
  const ended = once(child, 'close').then(([code, signal]) => code ?? signal);
  const end = (signal: NodeJS.Signals) => {
    child.kill(signal);
    return ended;
  };
  onTestFinished(async () => void (await end('SIGKILL')));
  let stderr = '';
  child.stderr?.setEncoding('utf8').on('data', (text) => {
    stderr += text;
  });
  const messages: { waiting?: string; started?: { hasPg: boolean } }[] = [];
  child.on('message', (message) => messages.push(message as object));
  const { hasPg } = await until(() => {
    if (child.exitCode !== null) throw new Error(`the worker did not start: ${stderr}`);
    return messages.find(({ started }) => started)?.started;
  });
  return {
    hasPg,
    end,
    signal: (signal: NodeJS.Signals) => child.kill(signal),
    tell: (message: object) => child.send(message),
    /** Nothing delivers such a command again, so the test decides who comes first after a crash. */
    dispatch: (request: string, input: object, options: object) => child.send({ dispatch: [request, input, options] }),
    waitsAt: (...places: string[]) =>
      until(() => places.every((place) => messages.some(({ waiting }) => waiting === place))),
    logs: (text: string) => until(() => stderr.includes(text)),
  };
}
