import { Worker } from 'bullmq';
import { Redis } from 'ioredis';
import { gateway } from '../worker/gateway.js';
import { noteEnd } from '../worker/probe.js';
import { DAY_MS, LIMIT_PER_SECOND, type WorkerSpec } from '../worker/spec.js';

export async function start({ work, redisUrl, namespace, concurrency, requests }: WorkerSpec): Promise<void> {
  const worker = new Worker<{ serial: number }>(
    namespace,
    async ({ data: { serial } }) => {
      gateway.call(serial, true);
      return { serial };
    },
    {
      // BullMQ's guide to production asks for this setting.
      connection: new Redis(redisUrl, { maxRetriesPerRequest: null }),
      concurrency,
      // A job's id turns a duplicate away only while the job is kept.
      removeOnComplete: { age: DAY_MS / 1000 },
      limiter: work === 'limited' ? { max: LIMIT_PER_SECOND, duration: 1000 } : undefined,
    },
  );
  let completed = 0;
  worker.on('completed', () => ++completed === requests && noteEnd());
  worker.on('error', (error) => {
    console.error(error);
    process.exit(1);
  });
  await worker.waitUntilReady();
}
