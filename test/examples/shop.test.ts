// The shop on Kafka, Redis and PostgreSQL, with its minutes and its nights cut to seconds.
import { reject } from 'behest';
import { scenario, startTestService } from 'behest/testing';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { AddStock, PayOrder, PlaceOrder, ReserveStock } from '../../examples/shop/commands.js';
import orders from '../../examples/shop/orders.js';
import { type Seeded, seedShop } from '../../examples/shop/seed.js';
import { type Shop, startShop } from '../../examples/shop/start.js';
import { sql, suiteDatabase } from '../support/postgres.js';
import { Deployment, PATIENCE_MS, resultOf } from '../support/service.js';

const databaseUrl = suiteDatabase();
const eventually = <T>(look: () => T | Promise<T>) => vi.waitFor(look, { timeout: PATIENCE_MS, interval: 100 });

function openShop(settings) {
  // It lends its unique domain, its watch on topics and its clean-up. Its own worker is never started.
  const deployment = new Deployment('servers', {});
  const opened = { deployment } as { deployment: Deployment; shop: Shop };
  beforeAll(async () => {
    await deployment.connect();
    await deployment.watch(deployment.deadLetterTopic);
    const options = { ...deployment.connection, databaseUrl, partitions: 1, sessionTimeoutMs: 30_000 };
    opened.shop = await startShop({ domain: deployment.address.domain, ...settings }, options);
  });
  afterAll(async () => {
    await opened.shop?.stop();
    await deployment.close();
  });
  return opened;
}

async function historyOf(shop: Shop, orderId: string): Promise<string[]> {
  const types = [];
  for await (const { type, data } of shop.orders.events().readAll()) if (data.order_id === orderId) types.push(type);
  return types;
}

describe('a seeded shop', () => {
  const opened = openShop({ closingCron: '* * * * * *' });
  let seeded: Seeded;

  test('takes orders while its gateway is down, and then charges each card once', async () => {
    const { shop } = opened;
    shop.gateway.down = true;
    seeded = await seedShop(shop);
    await eventually(() => expect(shop.orders.status().outages).toMatchObject([{ request: 'charge_card' }]));
    shop.gateway.down = false;
    for (const id of seeded.paid)
      await eventually(async () => expect(await historyOf(shop, id)).toContain('order_paid'));
    expect(shop.gateway.charges.size).toBe(seeded.paid.length);
    expect(shop.gateway.statuses).toEqual(expect.arrayContaining([503, 500, 201]));
  });

  test('has orders that are declined, refused, waiting and dead-lettered', async () => {
    const { shop, deployment } = opened;
    await eventually(async () => expect(await historyOf(shop, seeded.declined[0])).toContain('payment_declined'));
    for (const id of seeded.failed) await deployment.deadLetterOf(id);
    expect(await deployment.recordsOn(deployment.deadLetterTopic)).toHaveLength(seeded.failed.length);
    expect(await historyOf(shop, seeded.underReview[0])).toEqual(['order_placed', 'payment_started']);
    expect(await historyOf(shop, seeded.soldOut[0])).toEqual([]);
  });

  test('books what was charged, on its schedule', async () => {
    const cents = [...opened.shop.gateway.charges.values()].reduce((sum, charged) => sum + charged);
    const books = () => sql(databaseUrl, 'select count(*)::int as orders, sum(cents)::int as cents from shop_books');
    await eventually(async () => expect(await books()).toEqual([{ orders: seeded.paid.length, cents }]));
  });
});

describe('an unpaid order', () => {
  const opened = openShop({ payWithinMs: 200 });

  test('is cancelled by its timer, and its stock can be sold again', async () => {
    const { shop } = opened;
    await shop.client.request(
      AddStock,
      { sku: 'vase', quantity: 1, unit_cents: 100 },
      { to: shop.services.stock.identity },
    );
    const place = async (order_id) =>
      resultOf(await shop.client.request(PlaceOrder, { order_id, sku: 'vase', quantity: 1 }));
    expect(await place('first')).toEqual({ status: 'unpaid' });
    await eventually(async () => expect(await historyOf(shop, 'first')).toEqual(['order_placed', 'order_cancelled']));
    await eventually(async () => expect(await place('second')).toEqual({ status: 'unpaid' }));
    const late = await shop.client.request(PayOrder, { order_id: 'first', card: 'good' });
    expect(resultOf(late)).toMatchObject([{ detail: 'the order is cancelled' }]);
  });
});

describe('without servers', () => {
  const order = { order_id: 'one', sku: 'mug', quantity: 2 };

  test('an order is reminded after 10 minutes and cancelled after 15', async ({ onTestFinished }) => {
    const running = await startTestService(orders, { timeoutMs: PATIENCE_MS });
    onTestFinished(running.stop);
    running.givenReply(ReserveStock, { left: 1, unit_cents: 900 });
    await running.dispatch(PlaceOrder, order);
    const after = async (minutes: number) => {
      running.advance(minutes * 60_000);
      await running.caughtUp();
      return historyOf({ orders: running.worker } as Shop, 'one');
    };
    expect(await after(9)).toEqual(['order_placed']);
    expect(await after(1)).toEqual(['order_placed', 'reminder_sent']);
    expect(await after(5)).toEqual(['order_placed', 'reminder_sent', 'order_cancelled']);
  });

  test('an order that the stock service refuses is refused', () =>
    scenario(orders, { timeoutMs: PATIENCE_MS })
      .givenReply(ReserveStock, () => Promise.reject(reject('out_of_stock', 'none is left')))
      .when(PlaceOrder, order)
      .thenError('not_reserved')
      .thenFollowUps([]));
});
