import { defineService, handle, reject } from 'behest';
import { PlaceOrder } from './commands.js';

export default defineService({
  // This names the consumer group, shop.orders, and the topic, shop.orders.commands. Choose yours before you deploy.
  identity: { domain: 'shop', context: 'orders' },
  // When 5 commands in a row have thrown, the rest wait for the outage to end instead of becoming dead letters.
  breaker: { after: 5 },
  handlers: [
    handle(PlaceOrder, {
      // A value stays in Redis until it is released, unless its claim has a ttlMs.
      unique: (input) => [{ field: 'order_id', value: input.order_id }],
      async run(input, ctx) {
        if (input.quantity > 100) throw reject('too_many', 'an order is for at most 100 items');
        // A handler can run again after a crash: give other systems ctx.command.id as the idempotency key.
        ctx.log.info({ order_id: input.order_id }, 'order placed');
        return { order_id: input.order_id };
      },
    }),
  ],
});
