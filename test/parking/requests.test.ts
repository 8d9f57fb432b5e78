import { defineCommand, handle, reject } from 'behest';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { BACKENDS, gate, PATIENCE_MS, resultOf, serve, serveOnce, summaryOf, until } from '../support/service.js';
import { parked, untilParked } from './support.js';

const Reserve = defineCommand('reserve', {
  input: z.object({ sku: z.string() }),
  result: z.object({ sku: z.string(), left: z.bigint() }),
  key: ({ sku }) => sku,
});
const Order = defineCommand('order', { input: z.object({ script: z.string() }) });

/** An `order` runs the script that it names, and a `reserve` waits for its sku's gate. */
function shop(timeoutMs = PATIENCE_MS) {
  const scripts = new Map();
  const gates = new Map<string, Promise<void>>();
  const reserved = [];
  const handlers = [
    handle(Order, { timeoutMs, retry: { backoffMs: 1 }, run: ({ script }, ctx) => scripts.get(script)(ctx) }),
    handle(Reserve, {
      timeoutMs: PATIENCE_MS,
      async run({ sku }, ctx) {
        reserved.push({ sku, command: ctx.command, principal: ctx.principal });
        await gates.get(sku);
        if (sku === 'none') throw reject('out_of_stock', 'none is left');
        return { sku, left: 7n };
      },
    }),
  ];
  const script = (run) => {
    scripts.set(`${scripts.size}`, run);
    return { script: `${scripts.size - 1}` };
  };
  const hold = (sku: string) => {
    const { open, opened } = gate();
    gates.set(sku, opened);
    return open;
  };
  return { handlers, script, hold, runsOf: (sku: string) => reserved.filter((run) => run.sku === sku) };
}

const sku = (reply) => (reply.ok ? reply.result.sku : summaryOf(reply));

describe.each(BACKENDS)('with one slot, on %s', (backend) => {
  const { handlers, script, hold, runsOf } = shop();
  const authenticate = (bearer: string) => ({ id: bearer || 'anonymous' });
  const spec = { handlers, authenticate, replyTopics: [/\.(web\.replies|answers)$/] };
  const deployment = serve(backend, spec, { concurrency: 1, partitions: 1, credential: 'the-shop' });
  const order = (run, options = {}) => deployment.client.request(Order, script(run), options);

  it('a handler gets the typed reply of its own service, which is asked as a follow-up is', async () => {
    const reply = await order(
      async (ctx) => {
        const stock = await ctx.request(Reserve, { sku: 'a' });
        return [typeof stock.result.left, ctx.send(Reserve, { sku: 'sent' }) === stock.envelope.causation_id];
      },
      { id: 'first', correlationId: 'checkout' },
    );
    expect(resultOf(reply)).toEqual(['bigint', false]);
    expect(runsOf('a')).toMatchObject([
      { command: { correlation_id: 'checkout', causation_id: 'first' }, principal: { id: 'the-shop' } },
    ]);
  });

  it('requests run side by side, and a refusal is a reply', async () => {
    const chain = async (ctx, name) => sku(await ctx.request(Reserve, { sku: name }));
    const reply = await order((ctx) => Promise.all(['b', 'none', 'c'].map((name) => chain(ctx, name))));
    expect(resultOf(reply)).toEqual(['b', '400 HandleSpecificError.out_of_stock', 'c']);
  });

  it('a retry asks nothing again', async () => {
    const reply = await order(async (ctx) => {
      const stock = await ctx.request(Reserve, { sku: 'retried' });
      if (ctx.attempt < 3) throw new Error('not yet');
      return sku(stock);
    });
    expect([resultOf(reply), runsOf('retried').length]).toEqual(['retried', 1]);
  });

  it('a retry that asks for other data gets 409, and never the earlier reply', async () => {
    const reply = await order(async (ctx) => {
      const stock = await ctx.request(Reserve, { sku: `changed-${ctx.attempt}` });
      if (ctx.attempt < 2) throw new Error('not yet');
      return sku(stock);
    });
    expect([resultOf(reply), runsOf('changed-2')]).toEqual(['409 IdConflict', []]);
    expect(deployment.logs.join()).toContain('must ask for the same data');
  });

  it('a request that is never awaited is sent, and holds nothing up', async () => {
    const open = hold('forgotten');
    const reply = await order(async (ctx) => {
      void ctx.request(Reserve, { sku: 'forgotten' }).then(() => {});
      await null;
      return 'done';
    });
    expect(resultOf(reply)).toBe('done');
    await until(() => runsOf('forgotten').length === 1);
    open();
    await deployment.idle();
    expect(deployment.logs.join()).toContain('await ctx.request, or use ctx.send');
  });

  it("asking under one's own key fails at once, by name", async () => {
    const reply = await order((ctx) => ctx.request(Reserve, { sku: 'clé' }), { id: 'own-key', key: 'clé' });
    expect(summaryOf(reply)).toBe('500 Failed');
    const { headers } = await deployment.deadLetterOf('own-key');
    expect(headers).toMatchObject({
      'behest-attempts': '1',
      'behest-detail': expect.stringContaining('under the key'),
    });
  });
});

describe.concurrent('a slow reply', () => {
  it('parks its command with the replies that it has had, and another worker finishes it', async (test) => {
    const { handlers, script, hold, runsOf } = shop(1000);
    const [orders, stock] = await Promise.all([
      serveOnce('servers', { handlers }, { partitions: 1 }, test.onTestFinished),
      serveOnce('servers', { handlers }, { partitions: 1 }, test.onTestFinished),
    ]);
    const asked = await stock.watch(stock.topic);
    const open = hold('slow');
    let isPastFirst = false;
    const input = script(async (ctx) => {
      const first = await ctx.request(Reserve, { sku: 'quick' }, { to: stock.address });
      isPastFirst = true;
      const second = await ctx.request(Reserve, { sku: 'slow' }, { to: stock.address });
      return [sku(first), typeof first.result.left, sku(second), ctx.attempt > 1];
    });
    const reply = orders.client.request(Order, input);
    await until(() => isPastFirst);
    await untilParked(orders, 1);
    await orders.worker.stop();
    const quickAsks = async () => (await stock.recordsOn(stock.topic)).filter(({ key }) => key === 'quick').length;
    const before = await quickAsks();
    open();
    await orders.addWorker();
    test.expect(resultOf(await reply)).toEqual(['quick', 'bigint', 'slow', true]);
    test.expect([runsOf('quick').length, runsOf('slow').length, await quickAsks()]).toEqual([1, 1, before]);
    const resends = asked.filter(({ key }) => key === 'slow');
    test.expect(resends.length).toBeGreaterThan(1);
    test.expect(new Set(resends.map(({ headers }) => headers['behest-delivery'])).size).toBe(1);
  });

  it('does not keep the asked commands out of a partition that the askers have filled', async (test) => {
    const { handlers, script, runsOf } = shop(10 * PATIENCE_MS);
    const deployment = await serveOnce(
      'memory',
      { handlers },
      { partitions: 1, maxHeldRecords: 40 },
      test.onTestFinished,
    );
    const input = script(async (ctx) => sku(await ctx.request(Reserve, { sku: ctx.command.id })));
    const ids = Array.from({ length: 50 }, (_, number) => `order-${number}`);
    const replies = await Promise.all(ids.map((id) => deployment.client.request(Order, input, { id })));
    test.expect(replies.map(resultOf)).toEqual(ids);
    test.expect(ids.filter((id) => runsOf(id).length !== 1)).toEqual([]);
  });

  it('does not hold up a stop', async (test) => {
    const { handlers, script } = shop(10 * PATIENCE_MS);
    const deployment = await serveOnce(
      'memory',
      { handlers },
      { stopTimeoutMs: 10 * PATIENCE_MS },
      test.onTestFinished,
    );
    const topic = deployment.topicName();
    const asked = await deployment.watch(topic);
    await deployment.client.send(
      Order,
      script((ctx) => ctx.request(Reserve, { sku: 'a' }, { topic })),
    );
    await until(() => asked.length === 1);
    await deployment.worker.stop();
    await deployment.addWorker();
    await until(() => asked.length === 2);
    test.expect(asked[1].json.id).toBe(asked[0].json.id);
  });

  it('is given up after maxWaitMs', async (test) => {
    const { handlers, script } = shop();
    const deployment = await serveOnce('memory', { handlers }, { maxWaitMs: 1000, partitions: 1 }, test.onTestFinished);
    const topic = deployment.topicName();
    await deployment.watch(topic);
    const swallowing = script((ctx) => ctx.request(Reserve, { sku: 'a' }, { topic }).catch(() => 'swallowed'));
    test.expect(summaryOf(await deployment.client.request(Order, swallowing))).toBe('503 GaveUp');
    test.expect(await parked(deployment)).toEqual([]);
  });
});

it('a request to a service that has no topic fails by name', async () => {
  const { handlers, script } = shop();
  const deployment = await serveOnce('memory', { handlers });
  const to = { domain: 'nobody', context: 'home' };
  const input = script((ctx) => ctx.request(Reserve, { sku: 'a' }, { to }));
  expect(summaryOf(await deployment.client.request(Order, input))).toBe('500 Failed');
  expect(deployment.logs.join()).toMatch(/ctx.request could not send reserve: .*nobody.home.commands/);
});
