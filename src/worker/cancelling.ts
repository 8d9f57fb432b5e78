import { MAX_TIMER_MS } from '../async/time.js';
import { CancelCommand, type CancelResult } from '../definition/cancel.js';
import type { Context } from '../definition/context.js';
import { handle } from '../definition/handler.js';
import type { Service } from '../definition/service.js';
import { idDigest } from '../ledger/keys.js';
import { type CancelParts, cancel, restoreCancellations } from '../parking/cancel.js';
import type { Environment } from '../pipeline/environment.js';
import { guardOf } from '../pipeline/identify.js';
import { SCHEDULE_ID_START } from '../protocol/own-names.js';
import { refusal } from '../protocol/rejection.js';

function partsOf({ ledger, parking, settings }: Environment): CancelParts {
  const { notes, clock } = parking;
  const wake: CancelParts['wake'] = (entry, time) => parking.wake(entry, time);
  return { cancellations: ledger.cancellations, notes, clock, retentionMs: settings.retentionMs, wake };
}

async function run(env: Environment, id: string, { tenant = '', principal }: Context): Promise<CancelResult> {
  const { parking, settings } = env;
  if (!parking.usable) throw refusal('InvalidCommand', `cancelling needs the parking topic: ${parking.whyNot}`);
  if (id.startsWith(SCHEDULE_ID_START)) return { cancelled: false };
  const by = principal ? guardOf(principal, '').principal : '';
  const state = await cancel(partsOf(env), { idDigest: idDigest(tenant, id), by, placeholderMs: settings.retentionMs });
  return { cancelled: state === 'cancelled' };
}

/** The service as a worker runs it: with the request `behest.cancel`, inside the service's middleware. */
export function withCancelling(service: Service, env: () => Environment): Service {
  const handler = handle(CancelCommand, {
    middleware: service.spec.middleware,
    // It waits out an outage of Kafka or Redis, and a timeout would leave its sender without an answer that counts.
    timeoutMs: MAX_TIMER_MS,
    run: (input, ctx) => run(env(), (input as { id: string }).id, ctx),
  });
  return { ...service, handlers: new Map([...service.handlers, [CancelCommand.name, handler]]) };
}

/** Call it before any partition is opened. */
export function keepCancellations(env: Environment): void {
  restoreCancellations(env.parking.notes, partsOf(env));
}
