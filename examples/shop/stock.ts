// The stock service, which the orders service asks.
import { defineAggregate, defineEvent, defineService, reject, type Service } from 'behest';
import { z } from 'zod';
import { AddStock, ReleaseStock, ReserveStock } from './commands.js';
import { type Settings, usualSettings } from './settings.js';

const reservation = z.object({ order_id: z.string(), quantity: z.int() });
const Added = defineEvent('stock_added', { data: z.object({ quantity: z.int(), unit_cents: z.int() }) });
const Reserved = defineEvent('stock_reserved', { data: reservation });
const Released = defineEvent('stock_released', { data: reservation });

type ShelfState = { left: number; unit_cents: number; reservations: z.infer<typeof reservation>[] };

const initial: ShelfState = { left: 0, unit_cents: 0, reservations: [] };

const Shelf = defineAggregate('shelf', {
  events: [Added, Reserved, Released],
  initial,
  evolve(shelf, { type, data }): ShelfState {
    const { left, reservations } = shelf;
    if (type === 'stock_added') return { ...shelf, left: left + data.quantity, unit_cents: data.unit_cents };
    if (type === 'stock_reserved')
      return { ...shelf, left: left - data.quantity, reservations: [...reservations, data] };
    const others = reservations.filter(({ order_id }) => order_id !== data.order_id);
    return { ...shelf, left: left + data.quantity, reservations: others };
  },
});

const onShelf = {
  instance: 'existing',
  id: (input: { sku: string }): string => input.sku,
  result: ({ left, unit_cents }: ShelfState): Omit<ShelfState, 'reservations'> => ({ left, unit_cents }),
} as const;

const handlers = [
  Shelf.handle(AddStock, {
    ...onShelf,
    instance: 'any',
    decide: ({ quantity, unit_cents }) => Added({ quantity, unit_cents }),
  }),

  Shelf.handle(ReserveStock, {
    ...onShelf,
    decide({ order_id, sku, quantity }, { left, reservations }) {
      if (reservations.some((held) => held.order_id === order_id))
        throw reject('already_reserved', `the order ${order_id} has its ${sku} already`);
      if (quantity > left) throw reject('out_of_stock', `${left} of ${sku} are left`);
      return Reserved({ order_id, quantity });
    },
  }),

  Shelf.handle(ReleaseStock, {
    ...onShelf,
    decide: ({ order_id }, { reservations }) =>
      reservations.filter((held) => held.order_id === order_id).map((held) => Released(held)),
  }),
];

export function stockService({ domain }: Pick<Settings, 'domain'>): Service {
  return defineService({ identity: { domain, context: 'stock' }, handlers });
}

export default stockService(usualSettings);
