import { randomUUID } from 'node:crypto';
import {
  type Header,
  type IncomingRecord,
  type OutgoingRecord,
  Undeliverable,
  Unreachable,
} from '../../broker/port.js';
import { DELIVERY_HEADER, headerText } from '../../codec/headers/headers.js';
import { parseMarkedJson } from '../../codec/json/json.js';
import { envelopeForm, type ReplyForm } from '../../codec/reply-form.js';
import type { Awaitable } from '../../definition/validation.js';
import { digest } from '../../ledger/keys.js';
import { parkedIdOf } from '../../parking/record.js';
import { BY_LENGTH } from '../../parking/wait.js';
import type { ReturnAddress } from '../../protocol/envelope.js';
import { NOT_YET_CONSISTENT, succeeded } from '../../protocol/outcome.js';
import { rememberLast } from '../../protocol/remember.js';
import { derivedId, type ReplyEnvelope, ReplyWriter } from '../../protocol/reply.js';
import { publishTraced } from '../../telemetry/tracing.js';
import type { DurableHandlers } from '../attempt/durable-handlers.js';
import { deadLetterCause, UNDELIVERABLE_REPLY } from '../dead-letters.js';
import type { Environment } from '../environment.js';
import type { Job } from '../job.js';
import { refused, type Verdict } from '../verdict.js';
import { whyNotPark } from './park.js';

const MAX_DELIVERY_LENGTH = 200;

/** A batch of outcomes shares a millisecond, and so long a number is slow to print. */
const successAt = rememberLast((time: number): string => ` ${time} 201`);

function replyId({ idDigest, outcome }: Verdict): string {
  if (idDigest === undefined) return randomUUID();
  return derivedId(idDigest + (succeeded(outcome) ? successAt(outcome.time) : ` ${outcome.time} ${outcome.status}`));
}

function replied(job: Job): void {
  job.observation?.end(job.verdict);
  job.observation = undefined;
  job.caller?.resolve(job.verdict);
  job.move(job.lingering ? 'stillRunning' : 'replied');
}

function failedToReply(job: Job, error: unknown): void {
  if (!(error instanceof Unreachable)) {
    job.abort(error);
    return;
  }
  const by = digest(job.replyAddress?.reply_to?.identification ?? '', BY_LENGTH);
  job.wait = { reason: 'reply', ms: Infinity, by };
  job.verdict = { ...job.verdict, events: undefined, deadLettered: true };
  job.move('unreachable');
}

function finish(job: Job, sending: Promise<void>): void {
  sending.then(
    () => replied(job),
    (error: unknown) => failedToReply(job, error),
  );
}

/** A reply that can be parked does not wait for a topic without a leader. */
function outgoing(job: Job, reply: OutgoingRecord): OutgoingRecord {
  if (job.lingering || job.dropped || whyNotPark(job)) return reply;
  return Object.assign(reply, { impatient: true });
}

/** Its sender may wait for subscriptions, or be one, which must know that its events are still stored. */
function dependsOnEvents({ verdict, command, origin }: Job): boolean {
  if (!verdict.events) return false;
  return origin !== undefined || (command.meta_data.consistency ?? 'eventual') !== 'eventual';
}

/** Gives each job what it is owed: a reply, a dead letter, or both. A caller in this process gets the verdict. */
export class Replies {
  readonly #env: Environment;
  readonly #writer: ReplyWriter;
  readonly #usualForm: ReplyForm;

  constructor(env: Environment) {
    this.#env = env;
    this.#writer = new ReplyWriter(env.service.identity);
    this.#usualForm = envelopeForm(env.service.identity, env.service.spec.replyFormat);
  }

  /** The reply for a caller in this process. */
  inProcess(to: ReturnAddress, verdict: Verdict): ReplyEnvelope {
    return this.#writer.parsed(replyId(verdict), to, verdict.outcome, parseMarkedJson(verdict.outcome.body));
  }

  /** Replies that need nothing first go to the broker in one call. The others leave the batch. */
  send(jobs: Job[], durable: DurableHandlers | undefined): void {
    const batch: Job[] = [];
    const records: OutgoingRecord[] = [];
    for (const job of jobs) {
      const { record, replyAddress: to, verdict } = job;
      if (!succeeded(verdict.outcome) || dependsOnEvents(job) || job.observation?.asyncContext) {
        finish(job, job.asyncContext.runInAsyncScope(this.#sendAlone, this, job, durable));
      } else if (!record || !to?.reply_to) {
        replied(job);
      } else {
        const reply = this.#recordFor(job, to);
        if (reply instanceof Promise) {
          finish(job, this.#publish(job, to, reply));
        } else {
          batch.push(job);
          records.push(outgoing(job, reply));
        }
      }
    }
    if (records.length === 0) return;
    this.#env.broker.publishAll(records, (place, error) => {
      const job = batch[place] as Job;
      if (error === undefined) replied(job);
      else finish(job, this.#undeliverable(job, job.replyAddress as ReturnAddress, error));
    });
  }

  async #sendAlone(job: Job, durable: DurableHandlers | undefined): Promise<void> {
    const { record, replyAddress: to, command } = job;
    const { events } = job.verdict;
    if (events && durable && !(await durable.caughtUp(command, events, job.origin?.subscription)))
      job.verdict = { ...job.verdict, outcome: { ...job.verdict.outcome, status: NOT_YET_CONSISTENT } };
    if (!record) return;

    const { verdict } = job;
    // It came back and was refused before its admission. Whoever hears of that may send it again at once.
    const parkedId =
      !job.reservation && job.returned && parkedIdOf(job.source.parked?.log.index.name ?? '', job.returned.command);
    if (parkedId) await this.#env.parking.unmark(parkedId);
    const cause = deadLetterCause(verdict, to);
    if (cause && !verdict.deadLettered) {
      await (job.deadLettering ?? this.#env.deadLetters.write(record, cause, to));
      if (verdict.idDigest !== undefined) await this.#env.ledger.noteDeadLetter(job.identified.entry, verdict.outcome);
    }
    if (to?.reply_to) await this.#publish(job, to, this.#recordFor(job, to));
  }

  async #publish(job: Job, to: ReturnAddress, reply: Awaitable<OutgoingRecord>): Promise<void> {
    try {
      await publishTraced(this.#env.broker, outgoing(job, await reply));
    } catch (error) {
      await this.#undeliverable(job, to, error);
    }
  }

  /** The outcome stays stored, and a replay of the dead letter sends it. */
  async #undeliverable(job: Job, to: ReturnAddress, error: unknown): Promise<void> {
    if (!(error instanceof Undeliverable)) throw error;
    const { verdict } = job;
    const { status, time } = verdict.outcome;
    if (!deadLetterCause(verdict, to)) {
      const detail = `the reply (${status}) could not be delivered: ${error.message}`;
      // Attempts tell a replay whether there is a stored outcome to send.
      const attempts = verdict.idDigest === undefined ? 0 : Math.max(1, verdict.attempts);
      const cause = { reason: UNDELIVERABLE_REPLY, detail, attempts };
      await this.#env.deadLetters.write(job.record as IncomingRecord, cause, to);
    }
    if (error.reason !== 'too-large') return;
    const detail = `the command ended with ${status}, but its reply is too large for the broker: raise max.message.bytes on ${to.reply_to?.identification}`;
    const short = { ...verdict, outcome: { ...refused('Failed', detail).outcome, time } };
    try {
      await publishTraced(this.#env.broker, await this.#recordFor(job, { ...to, requestor: null }, short));
    } catch (again) {
      if (!(again instanceof Undeliverable)) throw again;
    }
  }

  /** An Avro reply may have to wait for its schema. One that cannot be written gives a promise that rejects. */
  #recordFor({ record, replyForm, verdict: own }: Job, to: ReturnAddress, verdict = own): Awaitable<OutgoingRecord> {
    const headers: Header[] = [
      ['correlation_id', to.correlation_id],
      ['causation_id', to.id],
    ];
    const delivery = record && headerText(record.headers, DELIVERY_HEADER);
    if (delivery !== undefined && delivery.length <= MAX_DELIVERY_LENGTH) headers.push([DELIVERY_HEADER, delivery]);
    const topic = to.reply_to?.identification ?? '';
    try {
      return (replyForm ?? this.#usualForm)({ id: replyId(verdict), to, outcome: verdict.outcome, topic, headers });
    } catch (error) {
      return Promise.reject(error);
    }
  }
}
