// The service that is operated on. Workers run it in the test's process, and the command line loads this file.
import { defineCommand, defineSchedule, defineService, handle } from 'behest';
import { z } from 'zod';
import { adding, commandNamed, plain, projecting, relaying, steps, writing } from '../sourcing/tally.mjs';

/** A bearer is `<user>.<epoch milliseconds until which it is good>`, and each user is a tenant. */
function authenticate(bearer) {
  const [id, until] = bearer.split('.');
  return Number(until) > Date.now() ? { id, token: bearer } : undefined;
}

const slow = handle(commandNamed('slow'), {
  timeoutMs: 50,
  unique: ({ claim }) => [{ field: 'name', value: claim }],
  run: ({ step }) => steps.get(step)(),
});

const Pay = defineCommand('pay', { input: z.object({ card: z.string() }), sensitive: ['card'] });
const yearly = defineSchedule('yearly', { cron: '0 3 1 1 *', command: Pay, input: () => ({ card: 'none' }) });

export const SPECS = {
  waiting: () => ({ handlers: [plain, handle(Pay, { run() {} })], schedules: [yearly] }),
  plain: () => ({ handlers: [plain] }),
  sourced: () => ({ handlers: [plain, adding(), writing(), slow] }),
  subscribed: () => ({ handlers: [plain, adding()], subscriptions: [relaying(), projecting('totals')] }),
  tenants: () => ({ handlers: [plain], authenticate, tenant: ({ principal }) => principal.id }),
};

const { DOMAIN = 'none', SPEC = 'plain' } = process.env;
export default defineService({ identity: { domain: DOMAIN, context: 'orders' }, ...SPECS[SPEC]() });
