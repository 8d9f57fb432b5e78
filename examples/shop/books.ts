import { defineProjection, handle } from 'behest';
import { CloseBooks } from './commands.js';
import { OrderPaid } from './order.js';

export const sales = defineProjection('sales', {
  events: [OrderPaid],
  setUp: (tx) =>
    tx.query(`
      create table if not exists shop_sales (order_id text primary key, cents bigint not null, paid_at timestamptz not null);
      create table if not exists shop_books (order_id text primary key, cents bigint not null, closed_at timestamptz not null)`),
  apply: ({ data, time }, { tx }) =>
    tx.query('insert into shop_sales values ($1, $2, $3)', [data.order_id, data.cents, new Date(time)]),
  reset: (tx) => tx.query('delete from shop_sales'),
});

/** It books every sale that is not booked yet, so a night that was missed is made up for. */
export const closeBooks = handle(CloseBooks, {
  transactional: true,
  async run({ closed_at }, { tx }) {
    const booked = await tx.query(
      'insert into shop_books select order_id, cents, $1 from shop_sales where paid_at < $1 on conflict do nothing',
      [closed_at],
    );
    return { orders: booked.rowCount ?? 0 };
  },
});
