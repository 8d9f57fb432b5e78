import type { Header, IncomingRecord, OutgoingRecord } from '../broker/port.js';
import type { ParkedId } from '../ledger/parked-ids.js';
import type { Guard, History } from '../ledger/records.js';
import { isObject } from '../protocol/json-value.js';
import type { Outcome } from '../protocol/outcome.js';

/*
 * The parking topic's records, format 1. Each starts with the header `behest-parked`, which has JSON. A parked command
 * has its original value and headers. It is never changed: parked again, it gets a new record, and the old a tombstone.
 *
 * The JSON has the format `v`, the command `topic`, its writer's `epoch`, and a `kind` with that kind's fields:
 *
 *   kind      key                            value
 *   fence     <topic>/fence                  empty: a worker took over, and later commands of a lower epoch are ignored
 *   command   <topic>/<id's digest>/<name>   the original one, with the original headers after the first
 *   end       the command's                  none: the command has ended, or is parked again under a new name
 */

const HEADER = 'behest-parked';
const FORMAT = 1;

/** Partition 0 has the notes. */
export const parkingPartitionOf = (commandPartition: number): number => commandPartition + 1;

/** What is kept with a parked command. Times are epoch milliseconds. */
export interface ParkedCommand {
  /** Its name in the index. */
  readonly name: string;
  /** When it comes back at the latest, whatever it waits for. */
  readonly alarm?: number;
  /** The digest of its tenant and id. Empty for the reply to a command that was refused before it had one. */
  readonly id: string;
  readonly request: string;
  /** Its record on the command topic. The key is in base64. */
  readonly offset: number;
  readonly timestamp: number;
  readonly key: string | null;
  /** The digest of its reply address. */
  readonly to: string;
  /** 1, and 1 more each time that it is parked again. */
  readonly generation: number;
  readonly tenant?: string;
  readonly fingerprint?: string;
  readonly guard?: Guard;
  /** The principal as JSON, for the id's record. */
  readonly sender?: string;
  /** The principal that it runs as, as JSON. */
  readonly principal?: string;
  /** Set if JSON has lost some of the principal, such as a Set or its class. */
  readonly principalIsPartial?: true;
  /** The subscription that sent it, if one did. */
  readonly subscription?: string;
  readonly history?: History;
  /** When it first met a wait that `maxWaitMs` ends. */
  readonly waitingSince?: number;
  /** The id digest of the parked command whose end it waits for. */
  readonly endOf?: string;
  /** The replies to its `ctx.request` calls so far, as JSON, by the delivery header that each was sent with. */
  readonly replies?: Readonly<Record<string, string>>;
  /** Set if only its reply waits. */
  readonly verdict?: { readonly outcome: Outcome; readonly attempts: number; readonly idDigest?: string };
}

/** Enough to end a parked command. */
export type Ending = Pick<ParkedCommand, 'name' | 'alarm' | 'id'>;

/** The owner of a command partition, as its records name it. */
export interface Writer {
  readonly parkingTopic: string;
  /** The command partition. */
  readonly topic: string;
  readonly partition: number;
  readonly epoch: number;
}

export type ParkingRecord = { readonly topic: string; readonly epoch: number } & (
  | { readonly kind: 'fence'; readonly owner: string }
  | ({ readonly kind: 'command' } & ParkedCommand)
  | ({ readonly kind: 'end' } & Ending)
);

const recordKeyOf = (topic: string, { id, name }: Ending): string => `${topic}/${id}/${name}`;

function recordOf(
  { parkingTopic, topic, partition, epoch }: Writer,
  key: string,
  kind: ParkingRecord['kind'],
  fields: object,
  { value, headers }: Pick<OutgoingRecord, 'value' | 'headers'>,
): OutgoingRecord {
  const own: Header = [HEADER, JSON.stringify({ v: FORMAT, topic, epoch, kind, ...fields })];
  return { topic: parkingTopic, partition: parkingPartitionOf(partition), key, value, headers: [own, ...headers] };
}

export function fenceRecord(writer: Writer, owner: string): OutgoingRecord {
  return recordOf(writer, `${writer.topic}/fence`, 'fence', { owner }, { value: '', headers: [] });
}

export function commandRecord(writer: Writer, command: ParkedCommand, original: IncomingRecord): OutgoingRecord {
  return recordOf(writer, recordKeyOf(writer.topic, command), 'command', command, original);
}

export function endRecord(writer: Writer, { id, name, alarm }: Ending): OutgoingRecord {
  const ending = { id, name, alarm };
  return recordOf(writer, recordKeyOf(writer.topic, ending), 'end', ending, { value: null, headers: [] });
}

/** Undefined for a record that no worker wrote. A follow-up or a reply cannot have this header first. */
export function readParkingRecord({ headers, key, value, offset }: IncomingRecord): ParkingRecord | undefined {
  const [name, text] = headers[0] ?? [];
  if (String(name) !== HEADER) return undefined;
  let fields: unknown;
  try {
    fields = JSON.parse(String(text));
  } catch {
    return undefined;
  }
  if (!isObject(fields) || fields.v !== FORMAT || !(Number(fields.epoch) <= offset)) return undefined;
  const record = fields as unknown as ParkingRecord;
  if (record.kind === 'fence') return record;
  const isWhole = record.kind === (value === null ? 'end' : 'command');
  return isWhole && String(key) === recordKeyOf(record.topic, record) ? record : undefined;
}

/** The record as it was on the command topic. */
export function originalOf(parked: IncomingRecord, topic: string, command: ParkedCommand): IncomingRecord {
  return {
    topic,
    partition: parked.partition - 1,
    offset: command.offset,
    timestamp: command.timestamp,
    key: command.key === null ? null : Buffer.from(command.key, 'base64'),
    value: parked.value,
    headers: parked.headers.slice(1),
    headerCount: parked.headerCount - 1,
    size: parked.size,
  };
}

/** Undefined for a duplicate or a reply, which is not the one delivery that may run. */
export function parkedIdOf(index: string, command: ParkedCommand): ParkedId | undefined {
  const { id: idDigest, fingerprint, guard, sender, history, name, offset, to, generation } = command;
  if (fingerprint === undefined || !history) return undefined;
  return { idDigest, fingerprint, guard, sender, history, parked: { index, name, offset, to, generation } };
}
