import type { Behaviour } from '../order.js';
import type { Case } from './cases.js';
import { cancellationsRefusedInVain, cancelledIds } from './parking.js';

const DEAD_LETTER_REASONS: Readonly<Record<number, string>> = { 500: 'Failed', 504: 'HandlerTimeout' };
const UNDELIVERABLE = 'UndeliverableReply';
const CANCELLED = 410;

const EARNED: Readonly<Record<Behaviour, number>> = {
  succeed: 201,
  'throw-once': 201,
  'retry-slowly': 201,
  'put-off': 201,
  call: 201,
  reject: 400,
  throw: 500,
  crash: 500,
  hang: 504,
  'hang-deaf': 504,
};

/** Each record needs its own reply, or a dead letter if its reply topic is gone. A 500 or 504 needs both. */
export function* unanswered(cases: readonly Case[], deletedTopics: readonly string[]): Generator<string> {
  for (const { id, records, replies, deadLetters } of cases) {
    for (const { delivery, replyTo, partition, offset } of records) {
      const isFor = (answer: { delivery: string }): boolean => answer.delivery === delivery;
      if (replies.some(isFor) || (deletedTopics.includes(replyTo) && deadLetters.some(isFor))) continue;
      yield `${id} at partition ${partition}, offset ${offset} has no answer`;
    }
    const status = replies[0]?.status ?? 0;
    if (DEAD_LETTER_REASONS[status] && deadLetters.length === 0) yield `${id} got ${status} but no dead letter`;
  }
}

export function* differingOutcomes(cases: readonly Case[]): Generator<string> {
  for (const { id, replies } of cases) {
    const outcomes = new Set(replies.map(({ outcome }) => outcome));
    if (outcomes.size > 1) yield `${id} got ${[...outcomes].join(' and ')}`;
  }
}

/** Finds, among others, a command that is blamed for its neighbour's crash or for an outage. */
export function* unearnedOutcomes(cases: readonly Case[], deletedTopics: readonly string[]): Generator<string> {
  const cancelled = cancelledIds(cases);
  yield* cancellationsRefusedInVain(cases);
  for (const { id, order, records, replies, deadLetters, standing } of cases) {
    const earned = cancelled.has(id) ? CANCELLED : EARNED[order.behaviour];
    const wrongReply = replies.find(({ status }) => status !== earned && !(status === 422 && order.value));
    const wrongLetter = deadLetters.find(({ reason, delivery }) =>
      reason === UNDELIVERABLE
        ? !records.some((record) => record.delivery === delivery && deletedTopics.includes(record.replyTo))
        : reason !== DEAD_LETTER_REASONS[earned],
    );
    const got = wrongReply?.status ?? (wrongLetter && `the dead letter ${wrongLetter.reason}`);
    const status = replies[0]?.status;
    // The bank's replies name no run. Its events show where they came from.
    const needsRun = !order.banking && !order.cancels && (status === 201 || status === 400);
    if (got) yield `${id} was to ${earned === CANCELLED ? 'be cancelled' : order.behaviour}, but got ${got}`;
    else if (needsRun && !standing?.end) yield `${id} got ${status} from no finished run`;
  }
}
