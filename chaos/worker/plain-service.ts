import type { StandardSchemaV1 } from '@standard-schema/spec';
import type * as Behest from 'behest';
import type { Order } from '../order.js';
import { LIMITS, type Obey } from './obedience.js';

const input: StandardSchemaV1<Order> = {
  '~standard': { version: 1, vendor: 'chaos', validate: (value) => ({ value: value as Order }) },
};

/** Handlers that do nothing but obey, and claim the unique value that their command names. */
export function plainService(behest: typeof Behest, obey: Obey): Behest.Service {
  const run = (order: Order, ctx: Behest.Context): Promise<unknown> =>
    obey(order, ctx, (run) => ({ run, pid: process.pid, attempt: ctx.attempt }));

  const unique = ({ value, key }: Order): Behest.Claim[] =>
    value === undefined ? [] : [{ field: 'name', value, owner: key, ignoreCase: true }];

  return behest.defineService({
    identity: { domain: 'chaos', context: 'load' },
    handlers: Object.entries(LIMITS).map(([request, limits]) =>
      behest.handle(behest.defineCommand(request, { input }), { unique, run, ...limits }),
    ),
  });
}
