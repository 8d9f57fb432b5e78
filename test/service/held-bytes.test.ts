import { createClient, defineCommand, defineService, handle, startWorker } from 'behest';
import { memoryBackend } from 'behest/testing';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { gate, PATIENCE_MS } from '../support/service.js';

test('commands that swell when parsed count for what they swell to', async () => {
  const Store = defineCommand('store', { input: z.unknown(), key: () => 'one' });
  const identity = { domain: 'held', context: 'bytes' };
  const shared = { backend: memoryBackend(), logLevel: 'silent' } as const;
  const stalled = gate();
  const held: number[] = [];
  const run = async () => {
    await stalled.opened;
    held.push(worker.status().held);
  };
  const worker = await startWorker(defineService({ identity, handlers: [handle(Store, { run })] }), shared);
  const client = await createClient({ ...shared, from: identity, to: identity, timeoutMs: PATIENCE_MS });
  onTestFinished(() => client.close().then(worker.stop));

  // 600 kB each as text, which would let all 12 in, and 13 MB once parsed.
  const data = Array(200_000).fill({});
  await Promise.all(Array.from({ length: 12 }, () => client.send(Store, data)));
  await expect.poll(() => worker.status().held).toBeGreaterThan(1);
  stalled.open();
  await expect.poll(() => held.length).toBe(12);
  expect(Math.max(...held)).toBeLessThanOrEqual(3);
});
