// The orders service. Operators' commands take this module, as in: behest parked list examples/shop/orders.ts
import { defineSchedule, defineService, type Service } from 'behest';
import { closeBooks, sales } from './books.js';
import { CloseBooks } from './commands.js';
import { orderHandlers } from './handlers.js';
import { type Settings, usualSettings } from './settings.js';
import { unpaidOrders } from './unpaid-orders.js';

export function ordersService(settings: Settings): Service {
  return defineService({
    identity: { domain: settings.domain, context: 'orders' },
    handlers: [...orderHandlers(settings), closeBooks],
    subscriptions: [unpaidOrders(settings.payWithinMs), sales],
    schedules: [
      defineSchedule('close-books', {
        cron: settings.closingCron,
        timeZone: 'Europe/Prague',
        command: CloseBooks,
        input: (slot) => ({ closed_at: slot.toISOString() }),
      }),
    ],
  });
}

export default ordersService(usualSettings);
