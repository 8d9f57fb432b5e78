import { defineAggregate, defineCommand, defineEvent, defineService, handle, reject } from 'behest';
import { scenario, startTestService } from 'behest/testing';
import { expect, it, onTestFinished, vi } from 'vitest';
import { z } from 'zod';
import { resultOf, summaryOf, until } from '../support/service.js';

const identity = { domain: 'shop', context: 'orders' };
const to = { domain: 'shop', context: 'stock' };
const Reserve = defineCommand('reserve', {
  input: z.object({ sku: z.string().min(1) }),
  result: z.object({ left: z.number() }),
});
const Order = defineCommand('order', { input: z.object({ sku: z.string() }) });
const Noted = defineEvent('noted', { data: z.object({ left: z.number() }) });
const Note = defineAggregate('note', { events: [Noted], initial: null, evolve: (state) => state });

const serviceOf = (...handlers) => defineService({ identity, handlers });
const ordering = (options = {}, steps = {}) =>
  handle(Order, {
    ...steps,
    async run(input, ctx) {
      const stock = await ctx.request(Reserve, input, options).catch(() => undefined);
      if (!stock?.ok) throw reject('out_of_stock', 'none is left');
      return stock.result;
    },
  });
const shop = serviceOf(ordering({ to }));

async function start(service) {
  const running = await startTestService(service, { logLevel: 'silent' });
  onTestFinished(() => running.stop());
  return running;
}

it('a scenario answers a request with a result, a function or a refusal', async () => {
  const given = scenario(shop).givenReply(Reserve, { left: 3 });
  await given.when(Order, { sku: 'a' }).thenResult({ left: 3 });
  const counting = given.givenReply(Reserve, ({ sku }) => ({ left: sku.length }));
  await counting.when(Order, { sku: 'ab' }).thenResult({ left: 2 });
  const refusing = given.givenReply(Reserve, () => Promise.reject(reject('sold_out', 'sold out')));
  await refusing.when(Order, { sku: 'a' }).thenError('out_of_stock');
});

it("the service's own handler answers unless it is stubbed", async () => {
  const whole = scenario(serviceOf(ordering(), handle(Reserve, { run: () => ({ left: 1 }) })));
  await whole.when(Order, { sku: 'a' }).thenResult({ left: 1 });
  await whole.givenReply(Reserve, { left: 2 }).when(Order, { sku: 'a' }).thenResult({ left: 2 });
});

it.each([
  ['has no stub', scenario(shop), 'a'],
  ['nothing handles it', scenario(serviceOf(ordering())).givenReply(Reserve, { left: 1 }), 'a'],
  ['its input is invalid', scenario(shop).givenReply(Reserve, { left: 1 }), ''],
  ['does not fit the schema', scenario(shop).givenReply(Reserve, { left: 'one' } as never), 'a'],
  ['its stub threw: oops', scenario(shop).givenReply(Reserve, () => Promise.reject(new Error('oops'))), 'a'],
])('a request fails the test, though its handler catches the error: %s', async (why, given, sku) => {
  await expect(given.when(Order, { sku }).thenFailure()).rejects.toThrow(
    new RegExp(`the request reserve of order cannot be answered: .*${why}`),
  );
});

it("a test service fails on a follow-up's request without a stub, and keeps stubs through a reset", async () => {
  const Start = defineCommand('start', { input: z.object({}) });
  const starting = handle(Start, { run: (_, ctx) => void ctx.send(Order, { sku: 'a' }) });
  const running = await start(serviceOf(ordering({ to }), starting));
  await expect(running.dispatch(Start, {}).then(() => running.caughtUp())).rejects.toThrow('has no stub');
  running.givenReply(Reserve, { left: 3 });
  await running.reset();
  expect(resultOf(await running.dispatch(Order, { sku: 'a' }))).toEqual({ left: 3 });
});

it('the clock ends the wait for a reply that never comes', async () => {
  const running = await start(shop);
  const never = vi.fn(() => new Promise<never>(() => {}));
  running.givenReply(Reserve, never);
  const reply = running.dispatch(Order, { sku: 'a' });
  await until(() => never.mock.calls.length > 0);
  running.advance(3 * 86_400_000);
  expect(summaryOf(await reply)).toBe('503 GaveUp');
});

it('middleware that runs the steps again asks once', async () => {
  const reserve = vi.fn(() => ({ left: 1 }));
  let runs = 0;
  const flaky = handle(Order, {
    middleware: [(_, next) => next().catch(next)],
    async run(input, ctx) {
      await ctx.request(Reserve, input, { to });
      if (++runs === 1) throw new Error('once');
      return runs;
    },
  });
  await scenario(serviceOf(flaky)).givenReply(Reserve, reserve).when(Order, { sku: 'a' }).thenResult(2);
  expect(reserve).toHaveBeenCalledOnce();
});

const ask = (input, ctx) => ctx.request(Reserve, input, { to });
const onNote = { id: () => 'one', instance: 'any' } as const;

it('an aggregate asks in prepare', () =>
  scenario(serviceOf(Note.handle(Order, { ...onNote, prepare: ask, decide: ({ result }) => Noted(result) })))
    .givenReply(Reserve, { left: 3 })
    .when(Order, { sku: 'a' })
    .thenEvents([Noted({ left: 3 })]));

it.each([
  ['inside a transaction', handle(Order, { transactional: true, run: ask })],
  ["inside an aggregate's decide", Note.handle(Order, { ...onNote, decide: (input, _, ctx) => ask(input, ctx) })],
  [
    'as a transaction begins',
    Note.handle(Order, { ...onNote, prepare: (...all) => void ask(...all), decide: () => [] }),
  ],
])('asking %s is refused by name', async (why, handler) => {
  const given = scenario(serviceOf(handler)).givenReply(Reserve, { left: 3 });
  await expect(given.when(Order, { sku: 'a' }).thenResult(null)).rejects.toThrow(why);
});
