import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { createClient, defineCommand, defineQuery, defineService, handle, startWorker } from 'behest';
import { memoryBackend, scenario, startTestService } from 'behest/testing';
import { pino } from 'pino';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { deferred } from '../../src/async/deferred.js';
import { Clear, counters } from '../testing/counters.js';

const Work = defineCommand('work', { input: z.object({}) });
const identity = { domain: 'shop', context: 'lifecycle' };
const never = () => new Promise(() => {});

/** A service that notes in `seen` what runs. */
function noting({ run = () => {}, ...spec } = {}) {
  const seen = [];
  const logged = [];
  const log = pino({ level: 'warn' }, { write: (line) => void logged.push(JSON.parse(line)) });
  const work = async (_, ctx) => {
    seen.push('command');
    await run(ctx);
    seen.push('command ended');
  };
  const hooks = { onStart: () => seen.push('onStart'), onStop: () => seen.push('onStop') };
  const service = defineService({ identity, handlers: [handle(Work, { run: work })], ...hooks, ...spec });
  return { service, seen, logged, options: { backend: memoryBackend(), log } };
}

/** Gives a stop that would not wait for the service's code every chance to reach `onStop`. */
async function manyTurns() {
  for (let turn = 0; turn < 50; turn++) await nextTurn();
}

describe('onStart', () => {
  it('ends before a command that was already waiting runs', async () => {
    const onStart = () => manyTurns().then(() => seen.push('onStart ended'));
    const { service, seen, options } = noting({ onStart });
    await (await startWorker(noting().service, options)).stop();
    const client = await createClient({ ...options, from: identity, to: identity });
    await client.send(Work, {});
    const worker = await startWorker(service, options);
    await expect.poll(() => seen).toEqual(['onStart ended', 'command', 'command ended']);
    await Promise.all([worker.stop(), client.close()]);
  });

  it('fails the start with its cause, and onStop is not called', async () => {
    const cause = new Error('no pool');
    const { service, seen, logged, options } = noting({ onStart: () => Promise.reject(cause) });
    await expect(startWorker(service, options)).rejects.toMatchObject({ message: 'onStart failed: no pool', cause });
    expect(seen).toEqual([]);
    expect(logged).toMatchObject([{ msg: 'onStart failed', cause: expect.stringContaining('lifecycle.test.ts') }]);
  });

  it('is undone by onStop when the start fails later, and the first error is the one given', async () => {
    const onStop = () => {
      seen.push('onStop');
      throw new Error('cannot close');
    };
    const { service, seen, logged, options } = noting({ onStop });
    options.backend.broker.join = () => Promise.reject(new Error('no group'));
    await expect(startWorker(service, options)).rejects.toThrow('no group');
    expect(seen).toEqual(['onStart', 'onStop']);
    expect(logged).toMatchObject([{ msg: 'onStop failed' }]);
  });

  it('must be a function, as must onStop', () => {
    expect(() => noting({ onStart: Promise.resolve() })).toThrow(/onStart must be a function/);
    expect(() => noting({ onStop: 'close' })).toThrow(/onStop must be a function/);
  });
});

describe('onStop', () => {
  it('begins after the last command, is awaited, and runs once', async () => {
    const gate = deferred();
    const onStop = () => manyTurns().then(() => seen.push('onStop ended'));
    const { service, seen, options } = noting({ run: () => gate.promise, onStop });
    const worker = await startWorker(service, options);
    const reply = worker.dispatch(Work, {});
    await expect.poll(() => seen).toContain('command');
    const stopped = Promise.all([worker.stop(), worker.stop()]);
    await manyTurns();
    await manyTurns();
    gate.resolve();
    await stopped;
    expect(seen).toEqual(['onStart', 'command', 'command ended', 'onStop ended']);
    expect(await reply).toMatchObject({ ok: true });
  });

  it('begins after an event handler and a query have ended, and no query starts after it', async () => {
    const seen = [];
    const gates = { event: deferred(), query: deferred() };
    const run = async (kind) => {
      seen.push(kind);
      await gates[kind].promise;
      seen.push(`${kind} ended`);
    };
    const Slow = defineQuery('slow', { filters: z.object({}), run: () => run('query') });
    const service = counters(() => run('event'), { queries: [Slow], onStop: () => seen.push('onStop') });
    const running = await startTestService(service, { stopTimeoutMs: 60_000 });
    await running.dispatch(Clear, { id: 'a' });
    await expect.poll(() => seen).toEqual(['event']);
    const answer = running.query(Slow, {});
    const stopped = running.stop();
    for (const gate of Object.values(gates)) await manyTurns().then(gate.resolve);
    await Promise.all([stopped, answer]);
    await expect(running.query(Slow, {})).rejects.toThrow('the worker has stopped');
    expect(seen).toEqual(['event', 'query', 'event ended', 'query ended', 'onStop']);
  });

  it('lets a command that the stop aborted clean up first', async () => {
    const run = ({ signal }) =>
      new Promise((resolve) => signal.addEventListener('abort', resolve)).then(() => sleep(20));
    const { service, seen, options } = noting({ run });
    const worker = await startWorker(service, { ...options, stopTimeoutMs: 0 });
    worker.dispatch(Work, {}).catch(() => {});
    await expect.poll(() => seen).toContain('command');
    await worker.stop();
    expect(seen).toEqual(['onStart', 'command', 'command ended', 'onStop']);
  });

  it('cannot hold a stop for ever, and neither can a command hold it back', async () => {
    let signal: AbortSignal | undefined;
    const onStop = (ctx) => {
      signal = ctx.signal;
      return never();
    };
    const { service, seen, logged, options } = noting({ run: never, onStop });
    const worker = await startWorker(service, { ...options, stopTimeoutMs: 0 });
    worker.dispatch(Work, {}).catch(() => {});
    await expect.poll(() => seen).toContain('command');
    await worker.stop();
    expect(signal?.aborted).toBe(true);
    expect(logged.at(-1).msg).toBe('the stop ran out of time: onStop has not ended');
  });

  it('fails the stop if it throws, with the listener closed all the same', async () => {
    const { service, options } = noting({ onStop: () => Promise.reject(new Error('not flushed')) });
    const worker = await startWorker(service, { ...options, port: 0 });
    await expect(worker.stop()).rejects.toThrow('onStop failed: not flushed');
    await expect(fetch(`${worker.url}/healthz`)).rejects.toThrow();
  });
});

it('the test kit calls both hooks for each scenario and each reset', async () => {
  const { service, seen } = noting();
  await scenario(service).when(Work, {}).thenResult(undefined);
  expect(seen.splice(0)).toEqual(['onStart', 'command', 'command ended', 'onStop']);
  const running = await startTestService(service);
  await running.reset();
  await running.stop();
  expect(seen).toEqual(['onStart', 'onStop', 'onStart', 'onStop']);
});
