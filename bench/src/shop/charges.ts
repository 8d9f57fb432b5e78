import { randomUUID } from 'node:crypto';
import type { Backlog } from '../load/backlog.js';
import { envelopeOf } from '../load/commands.js';
import type { Topics } from '../load/topics.js';
import { PARTITIONS, type Rig } from '../rig.js';
import type { GatewayCall } from '../worker/spec.js';

/** The charges of one run. Their serials count from 0, in the order in which they are sent. */
export interface Charges {
  readonly count: number;
  /** They take turns among this many keys. Default: each has its own. */
  readonly accounts?: number;
  /** Whether all go to partition 0. */
  readonly onePartition?: boolean;
  /** Epoch milliseconds. Default: none is delayed. */
  readonly dueAt?: (serial: number) => number;
}

export interface ChargeInput {
  readonly serial: number;
  readonly account: string;
  readonly email: string;
  readonly cents: number;
}

const AT_ONCE = 1000;

const accountOf = ({ accounts = Infinity }: Charges, serial: number): number => serial % accounts;

/** In the portions in which they are sent. */
export function* portionsOf(charges: Charges): Generator<ChargeInput[]> {
  for (let first = 0; first < charges.count; first += AT_ONCE) {
    yield Array.from({ length: Math.min(AT_ONCE, charges.count - first) }, (_, offset) => {
      const account = accountOf(charges, first + offset);
      return { serial: first + offset, account: `account-${account}`, email: `kim${account}@example.com`, cents: 1250 };
    });
  }
}

/** Puts them on the topic with kafkajs. */
export async function produceCharges(rig: Rig, topics: Topics, charges: Charges): Promise<Backlog> {
  const ids: string[] = [];
  for (const portion of portionsOf(charges)) {
    const messages = portion.map((data) => {
      const id = randomUUID();
      ids.push(id);
      const runAt = charges.dueAt?.(data.serial);
      return {
        key: data.account,
        partition: charges.onePartition ? 0 : accountOf(charges, data.serial) % PARTITIONS,
        value: envelopeOf(id, { request: 'charge', data, replyTopic: topics.answers, runAt }),
      };
    });
    await rig.producer.send({ topic: topics.commands, messages });
  }
  return { topics, shape: {}, ids };
}

/** Throws unless each charge passed the gateway once, none started early, and none before its key's last had passed. */
export function checkCalls(charges: Charges, calls: readonly GatewayCall[]): void {
  const done = new Set<number>();
  for (const { serial, at, passed } of calls) {
    const earlyMs = (charges.dueAt?.(serial) ?? at) - at;
    const previous = serial - (charges.accounts ?? Infinity);
    if (done.has(serial)) throw new Error(`charge ${serial} ran again after it had passed`);
    if (earlyMs > 0) throw new Error(`charge ${serial} started ${earlyMs} ms early`);
    if (previous >= 0 && !done.has(previous)) throw new Error(`charge ${serial} overtook ${previous}, of the same key`);
    if (passed) done.add(serial);
  }
  if (done.size !== charges.count) throw new Error(`only ${done.size} of ${charges.count} charges passed the gateway`);
}
