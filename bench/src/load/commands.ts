import { randomUUID } from 'node:crypto';
import type { Message } from 'kafkajs';
import { depositAt } from '../bank/deposit.js';
import { PARTITIONS } from '../rig.js';
import { registrationAt } from '../worker/handler.js';
import type { Topics } from './topics.js';

export interface Shape {
  /** Adds the headers without which NestJS does not reply. */
  readonly nestHeaders?: boolean;
  /** Default: each command has a key of its own. */
  readonly oneKey?: boolean;
  /** Each command names a reply topic of its own, and none exists. */
  readonly missingReplyTopics?: boolean;
  /** Deposits, keyed by their account, in place of registrations. */
  readonly deposits?: boolean;
  /** Only `fillThroughClient` writes these. */
  readonly avro?: boolean;
}

export interface Command {
  readonly id: string;
  readonly record: Message;
}

/** What sets a command apart from the others. */
export interface Content {
  readonly request: string;
  readonly data: object;
  readonly replyTopic: string;
  /** Epoch milliseconds. */
  readonly runAt?: number;
}

export function envelopeOf(id: string, { request, data, replyTopic, runAt }: Content): string {
  return JSON.stringify({
    schema: 1,
    id,
    correlation_id: id,
    causation_id: id,
    timestamp: new Date().toISOString(),
    request,
    reactor: { domain: 'conduit', context: 'accounts', purpose: '*', version: '*', zone: '*', bucket: '*' },
    requestor: { domain: 'conduit', context: 'web', purpose: 'common', version: 'stable', zone: 'eu', bucket: 'shop' },
    reply_to: { type: 'kafka', identification: replyTopic },
    meta_data: runAt === undefined ? undefined : { behest_run_at: new Date(runAt).toISOString() },
    data,
  });
}

/** About 600 bytes, with an id, and a user and a username or else a deposit, that no other index has. */
export function makeCommand(index: number, topics: Topics, shape: Shape): Command {
  const id = randomUUID();
  const user = registrationAt(index);
  const deposit = shape.deposits ? depositAt(index) : undefined;
  // The number of accounts is a multiple of PARTITIONS, so an account keeps to one partition.
  const partition = shape.oneKey ? 0 : index % PARTITIONS;
  const replyTopic = shape.missingReplyTopics ? `${topics.answers}.${index}` : topics.answers;
  const value = envelopeOf(id, {
    request: deposit ? 'deposit_money' : 'register_user',
    data: deposit ?? user,
    replyTopic,
  });
  const headers = shape.nestHeaders
    ? { kafka_correlationId: id, kafka_replyTopic: replyTopic, kafka_replyPartition: String(partition) }
    : undefined;
  return {
    id,
    record: { key: shape.oneKey ? 'the-one-key' : (deposit?.account ?? user.user_id), partition, value, headers },
  };
}
