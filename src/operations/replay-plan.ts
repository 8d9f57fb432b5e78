import { sleep } from '../async/time.js';
import type { Entry } from '../ledger/entry.js';
import type { IdSnapshot, LedgerAdmin } from '../ledger/ledger-admin.js';
import { belongsTo, type Finished, isCancelledFor, recordIn } from '../ledger/records.js';
import { UNDELIVERABLE_REPLY, wantsOnlyItsReply } from '../pipeline/dead-letters.js';
import type { Identified } from '../pipeline/identify.js';
import { whyNotReplyTo } from '../pipeline/reply-topics.js';
import { isAddressedTo } from '../protocol/address.js';
import { type Envelope, whyOutsideTtl } from '../protocol/envelope.js';
import { succeeded } from '../protocol/outcome.js';
import { CANCEL_REQUEST } from '../protocol/own-names.js';
import { Rejection } from '../protocol/rejection.js';
import { messageOf, quote } from '../protocol/text.js';
import { formatTimestamp } from '../protocol/timestamp.js';
import { withoutBearer } from '../telemetry/cause.js';
import type { Letter } from './letter.js';
import type { ServiceConnections } from './service-connections.js';

/** What the operator has allowed. */
export interface ReplayPermissions {
  /** A command past its ttl may run. */
  readonly allowExpired?: boolean;
  /** A command may run though its id is no longer remembered, and so may have succeeded since. */
  readonly allowForgotten?: boolean;
  /** A command whose bearer is no longer accepted may run as the principal that it was admitted with. */
  readonly asAdmitted?: boolean;
}

/** Nothing is sent. `skip` if that is as it should be, `refuse` if the command is still owed something. */
export interface PlannedRefusal {
  readonly action: 'skip' | 'refuse';
  /** Scripts branch on this. */
  readonly why: string;
  readonly detail: string;
}

export interface PlannedSend {
  readonly action: 'run' | 'reply';
  readonly entry: Entry;
  /** The token of the id's reservation. If its worker lives, nothing need be sent. */
  readonly heldBy?: string;
  /** Set if the id must be reopened first. */
  readonly reopen?: { readonly snapshot: IdSnapshot; readonly mayHaveRun: boolean };
}

export type ReplayPlan = PlannedRefusal | PlannedSend;

/** The statuses that can be reopened, by the reason of their dead letter. A 408 has one only if nobody was told of it. */
const REOPENED = new Map([
  ['Failed', 500],
  ['GaveUp', 503],
  ['HandlerTimeout', 504],
  ['Timeout', 408],
]);

export const refuse = (why: string, detail: string): PlannedRefusal => ({ action: 'refuse', why, detail });
export const skip = (why: string, detail: string): PlannedRefusal => ({ action: 'skip', why, detail });

const EXPIRED = refuse('Expired', 'it is past its ttl: add --allow-expired to run it all the same');
const BEARER_REFUSED = refuse(
  'BearerRefused',
  "authenticate does not accept its bearer, and no principal was kept: give this command the workers' variables, or have the sender send it anew",
);

/** The letter's command, unless a worker would only refuse it again. Then its outcome had better stay as it is. */
function commandOf(
  { service, settings }: ServiceConnections,
  { command, truncated, original }: Letter,
): Envelope | PlannedRefusal {
  if (truncated !== undefined)
    return refuse('Truncated', `it is not whole (${truncated}): have the sender send the command again`);
  if (!settings.topics.includes(original.topic))
    return refuse('OtherTopic', `it came from ${quote(original.topic)}, which is not in BEHEST_TOPIC`);
  if (!command || 'errors' in command) return refuse('Unreadable', command?.errors[0].detail ?? 'it has no value');
  if (command.reactor && !isAddressedTo(command.reactor, service.identity))
    return refuse('InvalidReactor', 'it is addressed to another service');
  if (!service.handlers.has(command.request) && command.request !== CANCEL_REQUEST)
    return refuse('UnknownRequest', 'the module has no handler for it');
  const unanswerable = command.reply_to && whyNotReplyTo({ service, settings }, command.reply_to);
  return unanswerable ? refuse('UndeliverableReply', unanswerable) : command;
}

/** Whether this is the outcome that the letter was written for, and not that of a replay since. */
export function isOutcomeOf(letter: Letter, { outcome }: Finished): boolean {
  if (letter.outcomeTime !== undefined) return letter.outcomeTime === outcome.time;
  // Earlier releases did not name the outcome. It was stored before its dead letter was written.
  return (letter.attempts > 0 || letter.reason === 'Timeout') && outcome.time <= letter.failedAt;
}

async function planReply(
  connections: ServiceConnections,
  command: Envelope,
  entry: Entry,
  { record }: IdSnapshot,
): Promise<ReplayPlan> {
  if (record?.state !== 'finished')
    return refuse('OutcomeExpired', 'it ran, but its outcome is no longer stored, so there is no reply to send');
  const topic = command.reply_to?.identification ?? '';
  const state = await (await connections.brokerAdmin()).partitions(topic);
  // The workers may have rights that the operator lacks.
  if (state === 'missing') return refuse('UndeliverableReply', `the reply topic ${quote(topic)} is ${state}`);
  return { action: 'reply', entry };
}

function planReopening(
  letter: Letter,
  identified: Identified,
  snapshot: IdSnapshot,
  late: boolean,
  permissions: ReplayPermissions,
): ReplayPlan {
  const record = snapshot.record as Finished;
  const { status, time } = record.outcome;
  const ended = `${status} at ${formatTimestamp(time)}`;
  if (succeeded(record.outcome)) return skip('Succeeded', `it ended with ${ended}`);
  if (!isOutcomeOf(letter, record)) return skip('Replayed', `it has run since, and ended with ${ended}`);
  if (REOPENED.get(letter.reason) !== status) return refuse('Final', `a ${status} is never reopened`);
  if ((late || letter.reason === 'Timeout') && !permissions.allowExpired) return EXPIRED;

  let { entry } = identified;
  if (identified.unauthenticated) {
    if (record.sender === undefined) return BEARER_REFUSED;
    if (!permissions.asAdmitted)
      return refuse(
        'BearerExpired',
        'its bearer is no longer accepted: add --as-admitted to run it as its principal of then',
      );
    entry = { ...entry, sender: record.sender };
  }
  return { action: 'run', entry, reopen: { snapshot, mayHaveRun: record.attempts > 0 } };
}

/** How long after its dead letter an outcome may still be on its way to Redis. */
export const SETTLE_MS = 1000;

/** A letter is written just before its outcome, so one that is replayed at once may find its command still reserved. */
async function lookAfterSettle(admin: LedgerAdmin, { idDigest }: Entry, letter: Letter): Promise<IdSnapshot> {
  const until = Math.min(letter.failedAt, Date.now()) + SETTLE_MS;
  for (; ; await sleep(20)) {
    const snapshot = await admin.look(idDigest);
    const isHeld = Boolean(recordIn(snapshot.inRedis)?.token);
    if (!isHeld || Date.now() > until) return snapshot;
  }
}

/** What a replay of the letter would do at this moment. It changes nothing. */
export async function planReplay(
  connections: ServiceConnections,
  letter: Letter,
  permissions: ReplayPermissions,
): Promise<ReplayPlan> {
  const command = commandOf(connections, letter);
  if ('action' in command) return command;
  const ledgerAdmin = await connections.ledgerAdmin();
  let identified: Identified;
  try {
    identified = await connections.identify(command);
  } catch (error) {
    // Its tenant function threw, or `authenticate` cannot reach its issuer.
    return error instanceof Rejection
      ? BEARER_REFUSED
      : refuse('Unidentified', withoutBearer(messageOf(error), command));
  }
  const { entry } = identified;
  const snapshot = await lookAfterSettle(ledgerAdmin, entry, letter);
  const { record } = snapshot;
  if (record?.state === 'reserved' && record.cancelledBy && isCancelledFor(record.cancelledBy, entry.guard))
    return skip('Cancelled', 'its id has been cancelled');
  if (record && !belongsTo(record, entry))
    return refuse('IdConflict', 'its id belongs to another request, other data or another sender');
  if (isOwedOnlyItsReply(letter)) return planReply(connections, command, entry, snapshot);

  const { now, clockSkewMs, retentionMs } = connections.settings;
  const late = whyOutsideTtl(command, now(), clockSkewMs) !== undefined;
  if (record?.state === 'finished') return planReopening(letter, identified, snapshot, late, permissions);
  if (record?.parked) return skip('Parked', 'it is parked, and will run');
  if (identified.unauthenticated) return BEARER_REFUSED;
  // An earlier replay may have ended before it sent the record, and a worker runs the id once however often it comes.
  if (record) return { action: 'run', entry, heldBy: record.token };

  // Even if this delivery did not run, another may have, at any time since the command was sent.
  const aged = now() - Math.min(command.timestamp, letter.failedAt) > retentionMs && (command.ttl === 0 || late);
  const forgotten = aged || letter.attempts > 0 || letter.outcomeTime !== undefined;
  if (forgotten && !permissions.allowForgotten) {
    return refuse(
      'Forgotten',
      'its id is past the retention, so it may have succeeded since: add --allow-forgotten to run it all the same',
    );
  }
  if ((late || letter.reason === 'Timeout') && !permissions.allowExpired) return EXPIRED;
  // A reservation tells the worker that the ttl has been judged, or that the command may have run.
  return { action: 'run', entry, reopen: late || forgotten ? { snapshot, mayHaveRun: forgotten } : undefined };
}

/** The command ran, and only its reply failed: this time, or before an earlier replay. */
export function isOwedOnlyItsReply({ reason, attempts, original }: Letter): boolean {
  return (reason === UNDELIVERABLE_REPLY && attempts > 0) || wantsOnlyItsReply(original);
}
