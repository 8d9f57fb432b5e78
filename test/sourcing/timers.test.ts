import { defineCommand, defineEvent, defineProcessManager, defineService, handle, reject } from 'behest';
import { startTestService } from 'behest/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { PATIENCE_MS, until } from '../support/service.js';
import { caughtUp, fresh, sourcedSuite, stopped } from './sourced-suite.js';

const { serveOnce } = sourcedSuite();
const MINUTE = 60_000;
const identity = { domain: 'shop', context: 'orders' };

async function start(spec) {
  const running = await startTestService(defineService({ identity, ...spec }), {
    timeoutMs: PATIENCE_MS,
    logLevel: 'silent',
  });
  onTestFinished(running.stop);
  return running;
}

const Told = defineEvent('told', {
  data: z.object({
    id: z.string(),
    start: z.record(z.string(), z.number()).optional(),
    cancel: z.string().optional(),
    stop: z.boolean().optional(),
  }),
});
const Note = defineCommand('note', { input: z.object({ text: z.string() }) });

/** Each timer sends a note of the instance, its name and everything that the instance has met. */
function noting(more = {}) {
  const notes: string[] = [];
  const commands: { causation_id: string; tenant: string | undefined }[] = [];
  const manager = defineProcessManager('noter', {
    events: [Told],
    route: ({ data }) => (data.stop ? { stop: data.id } : { start: data.id }),
    initial: [] as string[],
    retry: { attempts: 1 },
    react(met, { data }, ctx) {
      for (const [name, ms] of Object.entries(data.start ?? {})) ctx.startTimer(name, ms);
      if (data.cancel) ctx.cancelTimer(data.cancel);
      return [...met, 'event'];
    },
    timedOut(met, name, ctx) {
      if (name === 'throws') throw new Error('it broke');
      if (name === 'again') ctx.startTimer(name, MINUTE);
      if (name === 'last') ctx.stop();
      ctx.send(Note, { text: `${ctx.instance}: ${[...met, name].join(' ')}` });
      return [...met, name];
    },
    ...more,
  });
  const note = handle(Note, {
    run({ text }, { command, tenant }) {
      if (text.endsWith('refused')) throw reject('no', 'it is refused');
      notes.push(text);
      commands.push({ causation_id: command.causation_id, tenant });
    },
  });
  return { notes, commands, spec: { handlers: [note], subscriptions: [manager] } };
}

describe("by a test's clock", () => {
  async function started(more?) {
    const { notes, spec } = noting(more);
    const running = await start(spec);
    const tell = (data) => running.worker.events().append(fresh(), [Told({ id: 'a', ...data })]);
    const after = async (ms: number) => {
      running.advance(ms);
      await running.caughtUp();
      return notes.splice(0);
    };
    return { running, tell, after };
  }

  test('a timer that is started again moves, and one that is cancelled or whose instance stops never fires', async () => {
    const { tell, after } = await started();
    await tell({ start: { moved: MINUTE, cancelled: MINUTE } });
    await tell({ id: 'b', start: { ended: MINUTE } });
    await tell({ start: { moved: 3 * MINUTE }, cancel: 'cancelled' });
    await tell({ cancel: 'unknown' });
    await tell({ id: 'b', stop: true });
    await tell({ id: 'b' });
    expect(await after(3 * MINUTE - 1)).toEqual([]);
    expect(await after(1)).toEqual(['a: event event event moved']);
    expect(await after(60 * MINUTE)).toEqual([]);
  });

  test('an instance that is behind meets its events and timers in the order of their times', async () => {
    const { running, tell, after } = await started();
    await tell({ start: { first: MINUTE, cancelled: 3 * MINUTE, second: 4 * MINUTE } });
    await running.caughtUp();
    await running.worker.subscriptions().pause('noter');
    expect(await after(2 * MINUTE)).toEqual([]);
    await tell({ cancel: 'cancelled' });
    expect(await after(10 * MINUTE)).toEqual([]);
    await running.worker.subscriptions().resume('noter');
    expect(await after(0)).toEqual(['a: event first', 'a: event first event second']);
  });

  test('a repeating timer sends a new command each time, until another timer stops its instance', async () => {
    const { tell, after } = await started();
    await tell({ start: { again: MINUTE, last: 2.5 * MINUTE } });
    expect(await after(60 * MINUTE)).toEqual(['a: event again', 'a: event again again', 'a: event again again last']);
  });

  test("a timer's refused command is compensated, with the event that started the timer", async () => {
    const refused = (met, { event }, ctx) => {
      ctx.send(Note, { text: `undo ${event.type}` });
      return met;
    };
    const { tell, after } = await started({ refused });
    await tell({ start: { refused: MINUTE } });
    expect(await after(MINUTE)).toEqual(['undo told']);
  });

  test('a timer that is skipped after its error takes no event or timer with it', async () => {
    const { running, tell, after } = await started({ onError: 'skip' });
    await tell({ start: { throws: MINUTE } });
    running.advance(2 * MINUTE);
    await tell({ start: { next: MINUTE } });
    expect(await after(MINUTE)).toEqual(['a: event event next']);
  });

  test.each([
    [{ timedOut: undefined }, { a: 1 }, 'ctx.startTimer needs a timedOut function'],
    [{}, { a: -1 }, 'the time of the timer a must be a whole number from 0'],
    [{}, { '': 1 }, "a timer's name must be text of 1 to 200 bytes"],
  ])('a wrong timer is refused by name: %j %j', async (more, timers, message) => {
    const { tell, after } = await started(more);
    await tell({ start: timers });
    await expect(after(0)).rejects.toThrow(message);
  });
});

describe.each(['database', 'memory'] as const)('in %s', (place) => {
  test("another worker fires each tenant's timer once, not early, and a reset sends nothing again", async () => {
    const { notes, commands, spec } = noting();
    const app = await serveOnce(place, { ...spec, tenant: () => 'unused' });
    const tell = (tenant: string, data) =>
      app.worker.events({ tenant }).append(fresh(), [Told({ id: tenant, ...data })]);
    await app.worker.subscriptions().pause('noter');
    const began = Date.now();
    for (const tenant of ['x', 'y"\0']) await tell(tenant, { start: { soon: 400, never: 600 * MINUTE } });
    await app.worker.subscriptions().resume('noter');
    await caughtUp(app.worker, 'noter', 'x');
    await app.worker.stop();
    app.worker = await app.addWorker();
    await until(() => notes.length === 2);
    expect(Date.now() - began).toBeGreaterThanOrEqual(400);
    expect(notes.splice(0).sort()).toEqual(['x: event soon', 'y"\0: event soon']);
    expect(commands.map(({ tenant }) => tenant).sort()).toEqual(['x', 'y"\0']);

    await tell('x', { start: { never: 1 } });
    await until(() => notes.length === 1);
    expect(notes.splice(0)).toEqual(['x: event soon event never']);
    await tell('x', {});
    await caughtUp(app.worker, 'noter', 'x');
    // With other ids, only the reset's own record can keep the old timers from sending.
    await app.worker.stop();
    app.worker = await app.addWorker({ followUpSecret: 'another secret of some length' });
    await app.worker.subscriptions().reset('noter', { tenant: 'x' });
    await tell('x', { start: { last: 1 } });
    await until(() => notes.length > 0);
    expect(notes).toEqual(['x: event soon event never event event last']);
  });

  test('a timer that fails for the last time stops the process manager, which says so', async () => {
    const app = await serveOnce(place, noting().spec);
    await app.worker.events().append(fresh(), [Told({ id: 'a', start: { throws: 1 } })]);
    expect((await stopped(app.worker, 'noter')).error).toMatch(/the timer "throws" from .*it broke/);
    await until(() => app.worker.status().problems.join().includes('noter has stopped'));
  });
});
