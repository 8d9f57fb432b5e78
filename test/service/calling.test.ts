// What makes calls shorter: default options, and orThrow.
import {
  createClient,
  DispatchRefused,
  defineCommand,
  defineService,
  handle,
  orThrow,
  reject,
  startWorker,
} from 'behest';
import { memoryBackend } from 'behest/testing';
import { afterAll, expect, test } from 'vitest';
import { z } from 'zod';
import { PATIENCE_MS as timeoutMs } from '../support/service.js';

const Echo = defineCommand('echo', { input: z.object({ fault: z.string().optional() }) });
const Ask = defineCommand('ask', { input: z.object({}) });
const identity = { domain: 'a', context: 'b' };
const service = defineService({
  identity,
  handlers: [
    handle(Echo, {
      run({ fault }, { command }) {
        if (fault) throw reject(fault, 'not today', { status: 409, field: 'fault' });
        const { created_at, ...metadata } = command.meta_data;
        return { bearer: command.authentication_bearer, correlation: command.correlation_id, metadata };
      },
    }),
    handle(Ask, { retry: { attempts: 1 }, run: () => orThrow(worker.dispatch(Echo, { fault: 'busy' })) }),
  ],
});
const options = { backend: memoryBackend(), logLevel: 'silent' } as const;
const defaults = { timeoutMs, bearer: 'outer', correlationId: 'outer', metadata: { a: 1, b: 1, c: 1 } };
const worker = await startWorker(service, { ...options, dispatchDefaults: defaults });
const client = await createClient({ ...options, ...defaults, from: identity, to: identity });
afterAll(() => Promise.all([client.close(), worker.stop()]));

test("a worker's dispatch has its defaults", async () => {
  expect(await orThrow(worker.dispatch(Echo, {}, { bearer: undefined }))).toEqual({
    bearer: 'outer',
    correlation: 'outer',
    metadata: defaults.metadata,
  });
});

test.each([
  ['worker', worker],
  ['client', client],
])("a call's options win over a facade's, and those over a %s's", async (_, sender) => {
  const { echo } = sender.facade({ echo: Echo }, { bearer: 'facade', metadata: { b: 2, c: 2 } });
  expect(await orThrow(echo({}, { bearer: undefined, metadata: { c: 3 } }))).toEqual({
    bearer: 'facade',
    correlation: 'outer',
    metadata: { a: 1, b: 2, c: 3 },
  });
  expect(await orThrow(echo({}, { bearer: '' }))).toMatchObject({ bearer: '' });
  await expect(echo({}, { metadata: 'text' })).rejects.toThrow('metadata must be an object');
});

test('wrong defaults are refused where they are set', async () => {
  expect(() => worker.facade({}, { id: 'a' })).toThrow('a facade has no option "id"');
  expect(() => client.facade({}, { retries: -1 })).toThrow('retries must be');
  await expect(startWorker(service, { ...options, dispatchDefaults: { ttlMs: -1 } })).rejects.toThrow('ttlMs must be');
});

test('orThrow throws a refusal with its status, errors and id', async () => {
  const error = await orThrow(client.request(Echo, { fault: 'busy' }, { id: 'one' })).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(DispatchRefused);
  expect(error).toMatchObject({ status: 409, commandId: 'one', errors: [{ field: 'fault' }] });
  expect(error.message).toBe('409 CommandHandler.HandleSpecificError.busy (fault: not today)');
  await expect(orThrow(client.send(Echo, {}))).rejects.toThrow('a call that gives a reply');
});

test("another command's refusal does not become a handler's own", async () => {
  expect((await worker.dispatch(Ask, {})).status).toBe(500);
});
