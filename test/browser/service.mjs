// The service whose console is tested. Its worker runs in the test's process, and the console loads this file.
import { defineCommand, defineEventHandler, defineSchedule, defineService, handle, unavailable } from 'behest';
import { z } from 'zod';
import { Added, adding } from '../sourcing/tally.mjs';

/** What is wrong at the moment. Tests change it. */
export const faults = { gateway: true, mailer: true, warehouse: true };
/** The id of each command that a handler has carried out. */
export const done = [];

const input = z.object({ note: z.string().default(''), card: z.string().default(''), ref: z.unknown().optional() });
const command = (name) => defineCommand(name, { input, sensitive: ['card'] });
const [Pay, Ship, Remind, Refund] = ['pay', 'ship', 'remind', 'refund'].map(command);
const finish = (_, ctx) => void done.push(ctx.command.id);
const retry = { attempts: 2, backoffMs: 1 };

export const Order = command('order');

export const spec = {
  handlers: [
    adding(Order, {
      id: ({ note }) => note,
      decide(_, __, ctx) {
        ctx.send(Remind, {});
        return Added({ amount: 1 });
      },
    }),
    handle(Pay, {
      retry,
      run(input, ctx) {
        if (faults.gateway) throw new Error(`the gateway refused ${input.card}`);
        finish(input, ctx);
      },
    }),
    handle(Refund, { retry, run: ({ note }) => Promise.reject(new Error(`no refund for ${note}`)) }),
    handle(Ship, {
      run: (input, ctx) =>
        faults.warehouse ? Promise.reject(unavailable('the warehouse is closed')) : finish(input, ctx),
    }),
    handle(Remind, { run: finish }),
  ],
  subscriptions: [
    defineEventHandler('mailer', {
      events: [Added],
      retry,
      run: () => (faults.mailer ? Promise.reject(new Error('the mail server said no')) : undefined),
    }),
  ],
  schedules: [defineSchedule('yearly', { cron: '0 3 1 1 *', command: Remind, input: () => ({}) })],
};

export default defineService({ identity: { domain: process.env.DOMAIN ?? 'none', context: 'orders' }, ...spec });
