import { defineEvent, defineEventHandler, defineService } from 'behest';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { sql } from '../support/postgres.js';
import { gate, until } from '../support/service.js';
import { append, caughtUp, sourcedSuite, statusOf, stopped, upTo } from './sourced-suite.js';
import { Added, Closed } from './tally.mjs';

const { url, serveOnce } = sourcedSuite();
const retry = { attempts: 2, backoffMs: 1 };

/** An event handler that lists the amounts of the events that it gets through. */
function listing(name: string, more = {}, before = (_event, _ctx): unknown => undefined) {
  const seen: number[] = [];
  async function run(event, ctx) {
    await before(event, ctx);
    seen.push(event.data.amount);
  }
  return { seen, subscription: defineEventHandler(name, { events: [Added], retry, run, ...more }) };
}

function failingAt(amount: number) {
  const fault = {
    attempts: [] as number[],
    mended: false,
    strike({ data }, { attempt }) {
      if (data.amount !== amount || fault.mended) return;
      fault.attempts.push(attempt);
      throw new Error('the mail server is down');
    },
  };
  return fault;
}

describe.each(['database', 'memory'] as const)('on %s', (place) => {
  async function running(...lists: ReturnType<typeof listing>[]) {
    const app = await serveOnce(place, { events: [Closed], subscriptions: lists.map((list) => list.subscription) });
    return { app, worker: app.worker, controls: app.worker.subscriptions() };
  }

  test('a subscription sees the types that it lists, of all streams or one, in order and past a page', async () => {
    const [every, one] = [listing('every'), listing('one', { stream: 'tally-b' })];
    const { worker } = await running(every, one);
    await append(worker, 'a', ...upTo(1500));
    await worker.events().append('tally-b', [Added({ amount: -1 }), Closed({})]);
    await append(worker, 'a', 0);
    for (const name of ['every', 'one']) await caughtUp(worker, name);
    expect([every.seen, one.seen]).toEqual([[...upTo(1500), -1, 0], [-1]]);
  });

  test('it starts from the origin, now or a position, and only the first time', async () => {
    const app = await serveOnce(place, { events: [Added] });
    const { position } = await append(app.worker, 'a', 1);
    await append(app.worker, 'a', 2);
    const lists = ['origin', 'now', position].map((from) => listing(`from-${from}`, { from }));
    const subscriptions = lists.map((list) => list.subscription);
    const service = defineService({ identity: app.address, handlers: [], subscriptions });
    await (await app.addWorker({}, service)).stop();
    await append(app.worker, 'a', 3);
    const worker = await app.addWorker({}, service);
    for (const { name } of subscriptions) await caughtUp(worker, name);
    expect(lists.map((list) => list.seen)).toEqual([[1, 2, 3], [3], [2, 3]]);
  });

  test('lanes let one stream pass another, and keep each in order', async () => {
    const slow = gate();
    const list = listing('lanes', { lanes: 2 }, ({ data }) => data.amount === 1 && slow.opened);
    const { worker, controls } = await running(list);
    await append(worker, 'other', 0);
    await caughtUp(worker, 'lanes');
    await controls.pause('lanes');
    for (const amount of upTo(6)) await append(worker, amount % 2 ? 'odd' : 'even', amount);
    await controls.resume('lanes');
    await expect.poll(() => list.seen).toEqual([0, 2, 4, 6]);
    expect((await statusOf(worker, 'lanes'))?.lag).toBe(6);
    slow.open();
    await expect.poll(() => list.seen).toEqual([0, 2, 4, 6, 1, 3, 5]);
  });

  test('one worker runs it at a time, and the next goes on where a clean stop left it', async () => {
    const [first, second] = [listing('shared'), listing('shared')];
    const app = await serveOnce(place, { subscriptions: [first.subscription] }, { sessionTimeoutMs: 600_000 });
    await append(app.worker, 'a', 1);
    await caughtUp(app.worker, 'shared');
    const service = defineService({ identity: app.address, handlers: [], subscriptions: [second.subscription] });
    const next = await app.addWorker({}, service);
    await append(next, 'a', 2, 3);
    await caughtUp(next, 'shared');
    await app.worker.stop();
    await append(next, 'a', 4);
    await caughtUp(next, 'shared');
    expect([first.seen, second.seen]).toEqual([[1, 2, 3], [4]]);
  });

  test('after its attempts it stops at the event, shows as a problem, and can be resumed', async () => {
    const fault = failingAt(2);
    const [list, other] = [listing('mail', {}, fault.strike), listing('other')];
    const { worker, controls } = await running(list, other);
    await append(worker, 'a', 1, 2, 3);
    expect(await stopped(worker, 'mail')).toMatchObject({ position: 1, lag: 2 });
    const problem = /mail has stopped.*version 2 of the stream "tally-a".*the mail server is down/;
    await expect
      .poll(() => worker.status())
      .toMatchObject({ ready: false, problems: [expect.stringMatching(problem)] });
    await caughtUp(worker, 'other');
    expect([list.seen, fault.attempts]).toEqual([[1], [1, 2]]);

    fault.mended = true;
    await controls.resume('mail');
    await expect.poll(() => list.seen).toEqual([1, 2, 3]);
    await expect.poll(() => worker.status().ready).toBe(true);
  });

  test('a new worker tries again where the last one stopped', async () => {
    const fault = failingAt(1);
    const list = listing('mail', {}, fault.strike);
    const { app, worker } = await running(list);
    await append(worker, 'a', 1);
    await stopped(worker, 'mail');
    await worker.stop();
    fault.mended = true;
    await caughtUp(await app.addWorker(), 'mail');
    expect(list.seen).toEqual([1]);
  });

  test('it can skip the event instead, with a line in the log', async () => {
    const list = listing('mail', { onError: 'skip' }, failingAt(2).strike);
    const { app, worker } = await running(list);
    await append(worker, 'a', 1, 2, 3);
    await caughtUp(worker, 'mail');
    expect(list.seen).toEqual([1, 3]);
    expect(app.logs.filter((line) => line.includes('skipped it'))).toHaveLength(1);
  });

  test('it can retry until the event goes through', async () => {
    const list = listing('mail', { onError: 'retry' }, (_, { attempt }) => expect(attempt).toBe(5));
    await append((await running(list)).worker, 'a', 1, 2);
    await expect.poll(() => list.seen).toEqual([1, 2]);
  });

  test('one that retries for ever can be moved past the event', async () => {
    const fault = failingAt(1);
    const list = listing('mail', { onError: 'retry' }, fault.strike);
    const { worker, controls } = await running(list);
    const { position } = await append(worker, 'a', 1);
    await until(() => fault.attempts.length > 2);
    await controls.reset('mail', { to: position });
    await append(worker, 'a', 2);
    await expect.poll(() => list.seen).toEqual([2]);
  });

  test('an action that passes its time limit is aborted, and has failed', async () => {
    const signals: AbortSignal[] = [];
    const hang = (_, { signal }) => signals.push(signal) && gate().opened;
    const { worker } = await running(listing('slow', { timeoutMs: 10 }, hang));
    await append(worker, 'a', 1);
    expect((await stopped(worker, 'slow')).error).toContain('time limit of 10 ms');
    expect(signals.map((signal) => signal.aborted)).toEqual([true, true]);
  });

  test.each([
    ['an unknown type', defineEvent('unheard_of', { data: z.object({}) }), 'has the unknown event type "unheard_of"'],
    ['a failing upcaster', Closed, '(closed) could not be upcast'],
  ])('%s stops it, by stream and version, even if it skips errors', async (_, Stored, cause) => {
    const Changed = defineEvent('closed', { data: z.object({}), upcast: [(data) => data.missing.part] });
    const list = listing('reader', { events: [Added, Changed], onError: 'skip' });
    const app = await serveOnce(place, { subscriptions: [list.subscription] });
    const writer = await app.addWorker(
      {},
      defineService({ identity: app.address, handlers: [], events: [Added, Stored] }),
    );
    await writer.events().append('s', [Added({ amount: 1 }), Stored({}), Added({ amount: 3 })]);
    const { error, position } = await stopped(app.worker, 'reader');
    expect(error).toContain(`version 2 of the stream "s" ${cause}`);
    expect(error).toContain(`(position ${position + 1})`);
    expect(list.seen).toEqual([1]);
  });

  test('it can be paused, resumed, reset and deleted', async () => {
    const [list, witness] = [listing('mail'), listing('witness')];
    const { app, worker, controls } = await running(list, witness);
    await append(worker, 'a', 1);
    await caughtUp(worker, 'mail');
    await controls.pause('mail');
    await append(worker, 'a', 2);
    await caughtUp(worker, 'witness');
    expect([await statusOf(worker, 'mail'), list.seen]).toMatchObject([{ state: 'paused', lag: 1 }, [1]]);
    await controls.resume('mail');
    await caughtUp(worker, 'mail');
    await controls.reset('mail');
    await caughtUp(worker, 'mail');
    expect(list.seen.splice(0)).toEqual([1, 2, 1, 2]);

    await controls.delete('mail');
    await append(worker, 'a', 3);
    await caughtUp(worker, 'witness');
    expect([await statusOf(worker, 'mail'), list.seen]).toEqual([undefined, []]);
    await worker.stop();
    await caughtUp(await app.addWorker(), 'mail');
    expect(list.seen).toEqual([1, 2, 3]);
  });

  test('a name that does not exist is refused, and so is a misspelt option', async () => {
    const { worker, controls } = await running(listing('mail'));
    await append(worker, 'a', 1);
    for (const act of ['pause', 'resume', 'reset', 'delete']) {
      for (const name of ["'; --", '$outbox'])
        await expect(controls[act](name)).rejects.toThrow('no subscription named');
    }
    await expect(controls.reset('mail', { from: 'now' })).rejects.toThrow('no option "from"');
  });
});

test('a worker that has lost its lease does not skip an event for its successor', async () => {
  const held = gate();
  let runs = 0;
  const failLate = () => ++runs === 1 && held.opened.then(() => Promise.reject(new Error('too late')));
  const list = listing('mail', { retry: { attempts: 1 }, onError: 'skip', timeoutMs: 600_000 }, failLate);
  // Only the holder of the leases reports this one as a problem.
  const broken = listing('broken', {}, failingAt(1).strike);
  const { worker, namespace } = await serveOnce('database', {
    subscriptions: [list.subscription, broken.subscription],
  });
  const lease = "update behest.subscriptions set owner = 'other', leased_until = $2 where namespace = $1 and name = $3";
  await append(worker, 'a', 1);
  await until(() => runs > 0 && !worker.status().ready);
  for (const name of ['mail', 'broken']) await sql(url, lease, [namespace, 'infinity', name]);
  await until(() => worker.status().ready);
  held.open();
  await sql(url, lease, [namespace, '-infinity', 'mail']);
  await caughtUp(worker, 'mail');
  expect(list.seen).toEqual([1]);
});
