import type { Reply } from '../definition/dispatch.js';
import type { Address } from '../protocol/address.js';
import type { ReturnAddress } from '../protocol/envelope.js';
import { derivedId, ReplyWriter } from '../protocol/reply.js';
import { RUN_AT } from '../protocol/run-at.js';
import { formatTimestamp } from '../protocol/timestamp.js';

const ACCEPTED = 202;

/** What a caller in this process gets for a delayed command that Kafka has. It is no outcome, and has no result. */
export function acceptedReply(reactor: Address, to: ReturnAddress, runAt: number): Reply {
  const outcome = { status: ACCEPTED, time: Date.now(), body: 'null' };
  const written = new ReplyWriter(reactor).parsed(derivedId(`accepted ${to.id}`), to, outcome, null);
  const meta_data = { created_at: written.timestamp, [RUN_AT]: formatTimestamp(runAt) };
  return { ok: true, status: ACCEPTED, result: undefined, envelope: { ...written, meta_data } };
}
