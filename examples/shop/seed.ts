import { randomUUID } from 'node:crypto';
import { orThrow } from 'behest';
import { AddStock, PayOrder, PlaceOrder } from './commands.js';
import type { Shop } from './start.js';

const SHELVES = [
  { sku: 'teapot', quantity: 50, unit_cents: 2400 },
  { sku: 'mug', quantity: 200, unit_cents: 900 },
];

/** What becomes of an order, with its card and how many such orders there are. */
const KINDS = {
  paid: { card: 'good', count: 12 },
  /** It waits for its reminder, and is then cancelled. */
  unpaid: { card: undefined, count: 4 },
  /** The same, once its card has been declined. */
  declined: { card: 'declined', count: 2 },
  /** Its charge is parked, and asks the gateway again every 10 minutes. */
  underReview: { card: 'under-review', count: 3 },
  /** Its charge is a dead letter. */
  failed: { card: 'foreign', count: 2 },
};

/** The ids of the orders of each kind. Those that are `soldOut` were refused. */
export type Seeded = Record<keyof typeof KINDS | 'soldOut', string[]>;

/** Fills the shelves and places orders. It resolves when all are placed, and their cards are charged after that. */
export async function seedShop({ client, services }: Pick<Shop, 'client' | 'services'>): Promise<Seeded> {
  const to = services.stock.identity;
  await Promise.all(SHELVES.map((shelf) => orThrow(client.request(AddStock, shelf, { to }))));
  const batch = randomUUID().slice(0, 4);
  let number = 100;
  const nextId = (): string => `${batch}-${++number}`;

  async function order(card: string | undefined, place: number): Promise<string> {
    const order_id = nextId();
    const correlationId = `checkout-${order_id}`;
    const item = { sku: place % 2 === 0 ? 'teapot' : 'mug', quantity: 1 + (place % 3) };
    await orThrow(client.request(PlaceOrder, { order_id, ...item }, { id: `place-${order_id}`, correlationId }));
    if (card) await orThrow(client.request(PayOrder, { order_id, card }, { id: `pay-${order_id}`, correlationId }));
    return order_id;
  }

  const placing = Object.entries(KINDS).map(async ([kind, { card, count }]) => [
    kind,
    await Promise.all(Array.from({ length: count }, (_, place) => order(card, place))),
  ]);
  const placed = Object.fromEntries(await Promise.all(placing)) as Omit<Seeded, 'soldOut'>;
  const order_id = nextId();
  await client.request(PlaceOrder, { order_id, sku: 'teapot', quantity: 1_000_000 }, { id: `place-${order_id}` });
  return { ...placed, soldOut: [order_id] };
}
