import {
  defineCommand,
  defineEvent,
  defineEventHandler,
  defineProcessManager,
  defineService,
  handle,
  retryLater,
  unavailable,
} from 'behest';
import { startTestService } from 'behest/testing';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { PATIENCE_MS, until } from '../support/service.js';

const HOUR = 3_600_000;
const Work = defineCommand('work', {
  input: z.object({ name: z.string(), key: z.string().optional() }),
  key: ({ name, key }) => key ?? name,
});
const Send = defineCommand('send', { input: z.object({ work: z.array(z.looseObject({ name: z.string() })) }) });

/** `run` gets the number of the start. Commands are sent as follow-ups, so that they come from the topic. */
async function start(run: (attempt: number, name: string) => void = () => {}, steps = {}, spec = {}) {
  const starts: string[] = [];
  const handlers = [
    handle(Work, {
      ...steps,
      run({ name }, { attempt }) {
        starts.push(name);
        run(attempt, name);
      },
    }),
    handle(Send, {
      run: ({ work }, ctx) => work.forEach(({ delayMs, ...input }) => void ctx.send(Work, input, { delayMs })),
    }),
  ];
  const service = defineService({ identity: { domain: 'test', context: 'clock' }, handlers, ...spec });
  const running = await startTestService(service, { timeoutMs: PATIENCE_MS / 4, logLevel: 'silent' });
  onTestFinished(running.stop);
  const after = async (ms: number) => {
    running.advance(ms);
    await running.caughtUp();
    return starts.splice(0);
  };
  const send = async (...work: object[]) => {
    await running.dispatch(Send, { work });
    return after(0);
  };
  return { running, send, after };
}

test('delayed commands run when the clock reaches their times, those of one key in that order', async () => {
  const { send, after } = await start();
  const delays = { last: 3 * HOUR, second: 2 * HOUR, first: HOUR, soon: 5 };
  expect(await send(...Object.entries(delays).map(([name, delayMs]) => ({ name, delayMs, key: 'one' })))).toEqual([]);
  expect(await after(5)).toEqual(['soon']);
  expect(await after(HOUR - 6)).toEqual([]);
  expect(await after(3 * HOUR)).toEqual(['first', 'second', 'last']);
});

test('a long backoff waits for the clock, with the rest of its key', async () => {
  const fail = (attempt: number, name: string) => {
    if (name === 'a' && attempt < 3) throw new Error('not yet');
  };
  const { send, after } = await start(fail, { retry: { backoffMs: HOUR, maxBackoffMs: HOUR } });
  expect(await send({ name: 'a' }, { name: 'b', key: 'a' })).toEqual(['a']);
  expect(await after(HOUR)).toEqual(['a']);
  expect(await after(HOUR)).toEqual(['a', 'b']);
});

test('a short backoff passes in real time, though a worker would park it', async () => {
  const fail = (attempt: number) => {
    if (attempt === 1) throw new Error('not yet');
  };
  const { send } = await start(fail, { retry: { backoffMs: 2000 } });
  expect(await send({ name: 'a' })).toEqual(['a', 'a']);
});

test('retryLater waits for the clock', async () => {
  const { send, after } = await start((attempt) => {
    if (attempt === 1) throw retryLater(HOUR);
  });
  expect(await send({ name: 'a' })).toEqual(['a']);
  expect(await after(HOUR - 1)).toEqual([]);
  expect(await after(1)).toEqual(['a']);
});

test('an outage is probed when the clock says so, and the rest follow', async () => {
  let isDown = true;
  const { send, after } = await start(() => {
    if (isDown) throw unavailable('it is down', { retryAfterMs: HOUR });
  });
  expect(await send({ name: 'a' })).toEqual(['a']);
  expect(await send({ name: 'b' }, { name: 'c' })).toEqual([]);
  isDown = false;
  expect((await after(2 * HOUR)).sort()).toEqual(['a', 'b', 'c']);
});

test('a rate is counted by the clock', async () => {
  const { send, after } = await start(undefined, { limit: { rate: 1, perMs: HOUR } });
  expect(await send({ name: 'a' }, { name: 'b' }, { name: 'c' })).toHaveLength(1);
  expect(await after(HOUR)).toHaveLength(1);
  expect(await after(HOUR)).toHaveLength(1);
});

test("a process manager's command waits out an outage, which is no refusal to compensate", async () => {
  const Happened = defineEvent('happened', { data: z.object({}) });
  const refusals: unknown[] = [];
  const manager = defineProcessManager('manager', {
    events: [Happened],
    route: () => ({ start: 'one' }),
    initial: null,
    react: (state, _, ctx) => ctx.send(Work, { name: 'a' }) ?? state,
    refused: (state, { errors }) => (refusals.push(errors) ? state : state),
  });
  let starts = 0;
  const failOnce = () => {
    if (++starts === 1) throw unavailable('it is down', { retryAfterMs: HOUR });
  };
  const { running, after } = await start(failOnce, {}, { subscriptions: [manager] });
  await running.worker.events().append('stream', [Happened({})]);
  await until(() => starts === 1);
  expect([await after(2 * HOUR), refusals]).toEqual([['a', 'a'], []]);
});

test("a subscription's backoff ends when the clock passes it", async () => {
  const Happened = defineEvent('happened', { data: z.object({}) });
  let attempts = 0;
  const flaky = defineEventHandler('flaky', {
    events: [Happened],
    retry: { backoffMs: HOUR },
    run() {
      if (++attempts === 1) throw new Error('not yet');
    },
  });
  const { running, after } = await start(undefined, {}, { subscriptions: [flaky] });
  await running.worker.events().append('stream', [Happened({})]);
  await until(() => attempts === 1);
  await after(HOUR);
  expect(attempts).toBe(2);
});

test('a rate of several a second does not keep caughtUp waiting, and the clock lets the rest through', async () => {
  const { send, after } = await start(undefined, { limit: { rate: 5, perMs: 1000 } });
  const starts = await send(...Array.from('abcdefghij', (name, place) => ({ name, key: `${place % 4}` })));
  // Permits for the next second pass in real time.
  expect(starts).toHaveLength(6);
  for (let steps = 0; steps < 10; steps++) starts.push(...(await after(200)));
  expect(starts.sort().join('')).toBe('abcdefghij');
});

test('an outage without a time of its own does not keep caughtUp waiting', async () => {
  let isDown = true;
  const { send, after } = await start(() => {
    if (isDown) throw unavailable('it is down');
  });
  await send({ name: 'a' }, { name: 'b' });
  isDown = false;
  expect((await after(60_000)).sort()).toEqual(['a', 'b']);
});
