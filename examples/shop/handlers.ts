import { fail, type Handler, reject } from 'behest';
import { charge } from './charge.js';
import { CancelOrder, ChargeCard, PayOrder, PlaceOrder, ReleaseStock, ReserveStock, SendReminder } from './commands.js';
import {
  Order,
  OrderCancelled,
  OrderPaid,
  OrderPlaced,
  type OrderState,
  PaymentDeclined,
  PaymentStarted,
  ReminderSent,
} from './order.js';
import type { Settings } from './settings.js';

const onOrder = {
  instance: 'existing',
  id: (input: { order_id: string }): string => input.order_id,
  result: ({ status }: OrderState): Pick<OrderState, 'status'> => ({ status }),
} as const;

function expectUnpaid({ status }: OrderState): void {
  if (status !== 'unpaid') throw reject('not_unpaid', `the order is ${status}`);
}

export function orderHandlers({ domain, gatewayUrl, remindAfterMs }: Settings): Handler[] {
  const toStock = { to: { domain, context: 'stock' } };
  return [
    Order.handle(PlaceOrder, {
      ...onOrder,
      instance: 'new',
      // If the stock service is slow or down, the order waits, and this step runs again. It still reserves once.
      async prepare(input, ctx) {
        const stock = await ctx.request(ReserveStock, input, toStock);
        if (stock.ok) return { cents: stock.result.unit_cents * input.quantity };
        if (stock.status >= 500) throw fail(`the stock service answered ${stock.status}`);
        throw reject('not_reserved', stock.errors.map(({ detail }) => detail).join(', '));
      },
      decide({ order_id, sku, cents }, _, ctx) {
        const reminder_id = ctx.send(SendReminder, { order_id }, { delayMs: remindAfterMs });
        return OrderPlaced({ order_id, sku, cents, reminder_id });
      },
    }),

    Order.handle(PayOrder, {
      ...onOrder,
      decide(input, order, ctx) {
        expectUnpaid(order);
        ctx.send(ChargeCard, input);
        return PaymentStarted({ order_id: input.order_id });
      },
    }),

    Order.handle(ChargeCard, {
      ...onOrder,
      // Half of what the gateway allows, across all workers.
      limit: { name: 'gateway', rate: 10, perMs: 1000, concurrency: 4 },
      retry: { attempts: 10, backoffMs: 200 },
      async decide({ order_id, card }, { status, cents, reminder_id }, ctx) {
        if (status !== 'paying') throw reject('not_paying', `the order is ${status}`);
        const result = await charge(gatewayUrl, { card, cents }, ctx);
        if (result === 'declined') return PaymentDeclined({ order_id });
        ctx.cancel(reminder_id);
        return OrderPaid({ order_id, cents });
      },
    }),

    Order.handle(SendReminder, {
      ...onOrder,
      // A real shop would have an event handler send the email.
      decide: ({ order_id }, { status }) => (status === 'unpaid' ? ReminderSent({ order_id }) : []),
    }),

    Order.handle(CancelOrder, {
      ...onOrder,
      decide({ order_id }, order, ctx) {
        expectUnpaid(order);
        ctx.send(ReleaseStock, { order_id, sku: order.sku }, toStock);
        return OrderCancelled({ order_id });
      },
    }),
  ];
}
