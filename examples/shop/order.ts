import { defineAggregate, defineEvent } from 'behest';
import { z } from 'zod';

const order = z.object({ order_id: z.string() });

export const OrderPlaced = defineEvent('order_placed', {
  data: order.extend({ sku: z.string(), cents: z.int(), reminder_id: z.string() }),
});
export const PaymentStarted = defineEvent('payment_started', { data: order });
export const PaymentDeclined = defineEvent('payment_declined', { data: order });
export const OrderPaid = defineEvent('order_paid', { data: order.extend({ cents: z.int() }) });
export const ReminderSent = defineEvent('reminder_sent', { data: order });
export const OrderCancelled = defineEvent('order_cancelled', { data: order });

export type OrderState = {
  status: 'new' | 'unpaid' | 'paying' | 'paid' | 'cancelled';
  sku: string;
  cents: number;
  reminder_id: string;
};

const initial: OrderState = { status: 'new', sku: '', cents: 0, reminder_id: '' };

export const Order = defineAggregate('order', {
  events: [OrderPlaced, PaymentStarted, PaymentDeclined, OrderPaid, ReminderSent, OrderCancelled],
  initial,
  evolve(state, { type, data }): OrderState {
    switch (type) {
      case 'order_placed':
        return { status: 'unpaid', sku: data.sku, cents: data.cents, reminder_id: data.reminder_id };
      case 'payment_started':
        return { ...state, status: 'paying' };
      case 'payment_declined':
        return { ...state, status: 'unpaid' };
      case 'order_paid':
        return { ...state, status: 'paid' };
      case 'order_cancelled':
        return { ...state, status: 'cancelled' };
      case 'reminder_sent':
        return state;
    }
  },
});
