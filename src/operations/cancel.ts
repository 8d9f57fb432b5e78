import { Cancellations } from '../ledger/cancellations.js';
import { ANYONE } from '../ledger/records.js';
import { type CancelParts, cancel } from '../parking/cancel.js';
import { wake } from '../parking/parked-index.js';
import type { ServiceConnections } from './service-connections.js';

/**
 * `cancelled`: it will not start again, and gets the outcome 410. `running`: a worker has it now, so try again when it
 * has ended or is parked. `finished`: it has another outcome. `unknown`: the service has no such id.
 */
export type OperatorCancellation = 'cancelled' | 'running' | 'finished' | 'unknown';

const ANSWERS = { cancelled: 'cancelled', held: 'running', refused: 'finished', unknown: 'unknown' } as const;

/** Cancels a command through the stores, whoever sent it, and also if it has started. It needs no worker. */
export async function cancelCommand(connections: ServiceConnections, idDigest: string): Promise<OperatorCancellation> {
  const { namespace, retentionMs } = connections.settings;
  const [notes, { sets, clock }, admin] = await Promise.all([
    connections.notes(),
    connections.redis(),
    connections.ledgerAdmin(),
  ]);
  const parts: CancelParts = {
    cancellations: new Cancellations(admin.parts),
    notes,
    clock,
    retentionMs,
    wake: (entry, time) => wake({ sets, namespace }, entry, time),
  };
  return ANSWERS[await cancel(parts, { idDigest, by: ANYONE, placeholderMs: 0 })];
}
