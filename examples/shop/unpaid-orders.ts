import { defineProcessManager, type Subscription } from 'behest';
import { CancelOrder } from './commands.js';
import { OrderCancelled, OrderPaid, OrderPlaced, PaymentDeclined, PaymentStarted } from './order.js';

/** The timer does not run while a card is being charged, so the gateway's outage costs nobody an order. */
export function unpaidOrders(payWithinMs: number): Subscription {
  return defineProcessManager('unpaid-orders', {
    events: [OrderPlaced, PaymentStarted, PaymentDeclined, OrderPaid, OrderCancelled],
    route: ({ type, data }) => (type === 'order_placed' ? { start: data.order_id } : { continue: data.order_id }),
    initial: null,
    react(state, { type }, ctx) {
      if (type === 'order_placed' || type === 'payment_declined') ctx.startTimer('payment', payWithinMs);
      else if (type === 'payment_started') ctx.cancelTimer('payment');
      else ctx.stop();
      return state;
    },
    timedOut(state, _name, ctx) {
      ctx.send(CancelOrder, { order_id: ctx.instance });
      return state;
    },
    refused(state, { errors }) {
      // A payment may begin just as the timer fires. Any other refusal is a fault.
      if (!errors.every(({ title }) => title.endsWith('.not_unpaid'))) throw new Error(errors[0]?.detail);
      return state;
    },
  });
}
