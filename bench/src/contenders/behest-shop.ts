import { setTimeout as sleep } from 'node:timers/promises';
import { defineService, handle, retryLater, startWorker, unavailable, type Worker } from '../../../dist/index.js';
import { gateway } from '../worker/gateway.js';
import type { Handler } from '../worker/handler.js';
import { noteHandlerCall } from '../worker/probe.js';
import { DAY_MS, LIMIT_PER_SECOND, type Work, type WorkerSpec } from '../worker/spec.js';
import { Charge } from './charge.js';
import { RegisterUser } from './register-user.js';

const SLOW_MS = 200;
const GATEWAY_MS = 10;
const LONG_RETRY = { attempts: 20, backoffMs: 20_000, maxBackoffMs: 20_000 };

let worker: Worker | undefined;

async function callGateway(work: Work, serial: number): Promise<object> {
  const passes = gateway.isUp || work === 'slow';
  gateway.call(serial, passes);
  if (work === 'unavailable' || work === 'breaker') await sleep(GATEWAY_MS);
  if (work === 'slow' && !gateway.isUp) await sleep(SLOW_MS);
  if (passes) return { serial };
  throw work === 'unavailable' ? unavailable('the gateway answered 503') : new Error('the gateway answered 503');
}

/** It keeps no call, since its worker's memory is measured. */
function comeBackTomorrow(): never {
  noteHandlerCall();
  throw retryLater(DAY_MS);
}

export async function start(spec: WorkerSpec, handler: Handler): Promise<void> {
  const { work, brokers, redisUrl, namespace, topic, deadLetterTopic, concurrency } = spec;
  const charge = handle(Charge, {
    retry: work === 'retry' ? LONG_RETRY : undefined,
    breaker: work === 'breaker' ? { after: 5 } : undefined,
    limit: work === 'limited' ? { rate: LIMIT_PER_SECOND, perMs: 1000 } : undefined,
    run: ({ serial }) => (work === 'retry-later' ? comeBackTomorrow() : callGateway(work, serial)),
  });
  const service = defineService({
    identity: { domain: 'conduit', context: 'accounts' },
    handlers: [charge, handle(RegisterUser, { run: handler })],
  });
  worker = await startWorker(service, { brokers, redisUrl, namespace, topic, deadLetterTopic, concurrency });
}

export async function stop(): Promise<void> {
  await worker?.stop();
}
