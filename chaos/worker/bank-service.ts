import type * as Behest from 'behest';
import { createJiti } from 'jiti';
import type * as Events from '../../examples/bank/events.js';
import type { Order } from '../order.js';
import { LIMITS, type Obey } from './obedience.js';

/** The commands that only the process manager sends. A fault in a refund would leave its money nowhere. */
const SPARED = ['deposit_money', 'refund_transfer'];

/** examples/bank, with faults around its handlers and one more projection. */
export async function bankService(behest: typeof Behest, obey: Obey): Promise<Behest.Service> {
  // Left to itself, the example would import the checkout's build and not the copy under test.
  const jiti = createJiti(import.meta.url, { virtualModules: { behest } });
  const bank = await jiti.import<Behest.Service>('../../examples/bank/service.ts', { default: true });
  const { Opened, Deposited, Withdrawn, TransferSent, Refunded, Overdrawn, Closed } = await jiti.import<typeof Events>(
    '../../examples/bank/events.ts',
  );

  // The bank's own projection sets balances, and so would hide an event that is applied twice.
  const counts = behest.defineProjection('counts', {
    events: [Opened, Deposited, Withdrawn, TransferSent, Refunded, Overdrawn, Closed],
    setUp: (tx) =>
      tx.query('create table if not exists event_counts (stream text primary key, count integer not null)'),
    apply: ({ stream }, { tx }) =>
      tx.query(
        'insert into event_counts values ($1, 1) on conflict (stream) do update set count = event_counts.count + 1',
        [stream],
      ),
    reset: (tx) => tx.query('delete from event_counts'),
  });

  // Transfers that hang, crash or retry slowly come under names of their own, with limits to match.
  const transfer = bank.handlers.get('transfer_money');
  if (!transfer) throw new Error('examples/bank has no transfer_money. Bring chaos/worker/bank-service.ts up to date.');
  const renamed = (['hang', 'crash', 'patient'] as const).map((name) => ({
    ...transfer,
    ...LIMITS[name],
    command: { ...transfer.command, name },
  }));

  const faults: Behest.Middleware = (ctx, next) =>
    SPARED.includes(ctx.command.request) ? next() : obey(ctx.command.meta_data.order as Order, ctx, next);

  return behest.defineService({
    ...bank.spec,
    handlers: [...bank.spec.handlers, renamed],
    subscriptions: [...(bank.spec.subscriptions ?? []), counts],
    middleware: [faults],
  });
}
