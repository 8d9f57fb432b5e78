import type { Broker, OutgoingRecord } from '../../broker/port.js';
import { DELIVERY_HEADER } from '../../codec/headers/headers.js';
import { withBearer } from '../../codec/json/command-record.js';
import { parseJson } from '../../codec/json/json.js';
import type { Command } from '../../definition/command.js';
import { FOLLOW_UP_OPTIONS, type FollowUpOptions } from '../../definition/dispatch.js';
import { expectOnly } from '../../definition/expect.js';
import { fail } from '../../definition/handler-errors.js';
import { digest, fingerprintOf } from '../../ledger/keys.js';
import { isAddressedTo } from '../../protocol/address.js';
import type { ReplyEnvelope } from '../../protocol/reply.js';
import { topicOf } from '../../protocol/topics.js';
import type { Job } from '../job.js';
import { type CausedCommand, causedCommandOf } from './follow-ups.js';

const REQUEST_OPTIONS = FOLLOW_UP_OPTIONS.filter((name) => name !== 'replyTo');

/** The command that a `ctx.request` sends. */
export interface OutgoingRequest extends CausedCommand {
  readonly command: Command;
  /**
   * The same on every resend, so that a resend to a parked command is not parked beside it. It covers the data, so a
   * handler that asks something else under the same id never takes the earlier question's reply.
   */
  readonly delivery: string;
  /** It goes to the service that asks. */
  readonly isOwn: boolean;
}

/** The test kit answers here in place of the asked service, or gives nothing to let the request be sent. */
export const requestStubs = new WeakMap<
  Broker,
  (request: OutgoingRequest, sender: string) => Promise<ReplyEnvelope> | undefined
>();

/** `number` counts the attempt's earlier requests with this name. A second attempt gives it the same id. */
export function requestOf(
  job: Job,
  number: number,
  command: Command,
  input: unknown,
  options: FollowUpOptions,
): OutgoingRequest {
  expectOnly('ctx.request', options, REQUEST_OPTIONS);
  const { service, settings } = job.env;
  const replyTo = topicOf(settings.namespace, 'replies');
  const caused = causedCommandOf(job, [number, 'request'], command, input, { ...options, replyTo });
  const { outgoing, topic, value } = caused;
  const { data } = parseJson(value) as { data: unknown };
  const delivery = digest(JSON.stringify([outgoing.id, topic, fingerprintOf(outgoing.request, data)]));
  const isOwn = settings.topics.includes(topic) && isAddressedTo(outgoing.to, service.identity);
  return { ...caused, command, delivery, isOwn };
}

/** Throws if it would be queued behind the command that waits for it. */
export async function recordOf(job: Job, request: OutgoingRequest): Promise<OutgoingRecord> {
  const { outgoing, topic, value, delivery, isOwn } = request;
  const key = await request.key;
  const ownKey = job.record ? job.record.key?.toString() : job.key;
  if (isOwn && key !== null && key === ownKey) {
    throw fail(
      `ctx.request asked for ${outgoing.request} under the key of the command that asks, so each would wait for ` +
        'the other: give it another key, call its code directly, or use ctx.send',
    );
  }
  const bearer = outgoing.bearer === '' ? await job.env.credential.get(job.reservation.session) : '';
  return { topic, key, value: withBearer(value, bearer), headers: [[DELIVERY_HEADER, delivery]] };
}
