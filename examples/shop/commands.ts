import { defineCommand } from 'behest';
import { z } from 'zod';

const name = z.string().regex(/^[\w-]{1,64}$/);
const order = z.object({ order_id: name });
const item = z.object({ sku: name, quantity: z.int().positive() });

// An order's commands run in the order in which they were sent, also while one of them waits.
const byOrder = {
  result: z.object({ status: z.enum(['new', 'unpaid', 'paying', 'paid', 'cancelled']) }),
  key: (input: { order_id: string }): string => input.order_id,
};

export const PlaceOrder = defineCommand('place_order', { input: order.extend(item.shape), ...byOrder });

/** Answered at once. The card is then charged by a follow-up, however long the gateway takes. */
export const PayOrder = defineCommand('pay_order', {
  input: order.extend({ card: name }),
  sensitive: ['card'],
  ...byOrder,
});

export const ChargeCard = defineCommand('charge_card', {
  input: order.extend({ card: name }),
  sensitive: ['card'],
  ...byOrder,
});

export const SendReminder = defineCommand('send_reminder', { input: order, ...byOrder });

export const CancelOrder = defineCommand('cancel_order', { input: order, ...byOrder });

export const CloseBooks = defineCommand('close_books', {
  input: z.object({ closed_at: z.iso.datetime() }),
  result: z.object({ orders: z.int() }),
});

// These three are the stock service's.
const bySku = {
  result: z.object({ left: z.int(), unit_cents: z.int() }),
  key: (input: { sku: string }): string => input.sku,
};

export const AddStock = defineCommand('add_stock', {
  input: item.extend({ unit_cents: z.int().positive() }),
  ...bySku,
});

export const ReserveStock = defineCommand('reserve_stock', { input: order.extend(item.shape), ...bySku });

export const ReleaseStock = defineCommand('release_stock', { input: order.extend({ sku: name }), ...bySku });
