// What may be shown of a parked command: never its bearer, its principal or a sensitive field.
import { bearersOf, withoutBearers } from '../bearers.js';
import { maskOf } from '../masking.js';
import type { ServiceConnections } from '../service-connections.js';
import type { FoundCommand } from './find.js';
import { type WaitView, waitOf } from './wait-view.js';

export interface ParkedView extends WaitView {
  /** This and the data are null if its record cannot be read. */
  readonly id: string | null;
  readonly request: string;
  readonly tenant: string | null;
  /** How often its handler has been started. */
  readonly attempts: number;
  readonly key: string | null;
  /** Where it was on the command topic. */
  readonly source: { readonly topic: string; readonly partition: number; readonly offset: number };
  readonly data: unknown;
}

export async function viewOf(
  connections: ServiceConnections,
  { entry, command: parked, record }: FoundCommand,
): Promise<ParkedView> {
  const read = await connections.read(record);
  const command = read && !('errors' in read) ? read : undefined;
  const mask = maskOf(connections.service, command);
  const { failures = 0, interruptions = 0, waits = 0 } = parked.history ?? {};
  const { topic, partition, offset, key } = record;
  // Without the command its secrets are not known, and so cannot be cut out of the key.
  const sent = { key: command && key ? mask.text(key.toString()) : null, data: command ? mask.data() : null };
  return {
    id: command?.id ?? null,
    request: parked.request,
    tenant: parked.tenant || null,
    ...waitOf(entry),
    attempts: parked.verdict?.attempts ?? failures + interruptions + waits,
    source: { topic, partition, offset },
    ...withoutBearers(sent, bearersOf(command, record.headers)),
  };
}
