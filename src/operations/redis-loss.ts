import { ledgerNotes } from '../broker/kafka/ledger-notes.js';
import { LOSS_REMEDY, receiptsIn } from '../ledger/redis/marks.js';
import type { ServiceConnections } from './service-connections.js';

export { LOSS_REMEDY };

/**
 * Whether Redis has lost data, even if no worker has run since. Without Kafka, only a loss that a worker has recorded is
 * found, and `isSure` is false. It changes nothing.
 */
export async function findRedisLoss(
  connections: ServiceConnections,
): Promise<{ loss: string | undefined; isSure: boolean }> {
  const { namespace, topics } = connections.settings;
  if (connections.inMemory('Redis')) return { loss: undefined, isSure: true };
  const redis = await connections.redis();
  const asking = connections.kafka().then((cluster) => ledgerNotes(cluster, namespace, topics));
  const notes = await connections.inTime('Kafka', asking).catch(() => undefined);
  const loss = await connections.inTime('Redis', redis.marks.read(receiptsIn(notes ?? [])));
  return { loss, isSure: notes !== undefined };
}
