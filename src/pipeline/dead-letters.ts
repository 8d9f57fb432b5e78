import { backoff, sleep } from '../async/time.js';
import { type Broker, type IncomingRecord, Undeliverable } from '../broker/port.js';
import { type DeadLetterCause, deadLetterForms } from '../codec/dead-letter.js';
import { describeErrors } from '../definition/validation.js';
import type { ReturnAddress } from '../protocol/envelope.js';
import { errorsOf, isCancelled, succeeded } from '../protocol/outcome.js';
import { needsDeadLetter, TITLE_PREFIX } from '../protocol/rejection.js';
import { shorten } from '../protocol/text.js';
import type { WorkerSettings } from '../settings/worker.js';
import { OutageReport } from '../telemetry/outage.js';
import { type CommandIds, idFields } from './ids-in.js';
import type { Observer } from './observer.js';
import { FAILED_DETAIL, type Verdict } from './verdict.js';

export const UNDELIVERABLE_REPLY = 'UndeliverableReply';

/**
 * Whether the record is a dead letter, sent in again, of a command that ran but could not be answered. One that was
 * refused for its reply topic has the same reason and no attempts.
 */
export function wantsOnlyItsReply({ headers }: IncomingRecord): boolean {
  let reason = '';
  return headers.some(([name, value]) => {
    if (String(name) === 'behest-reason') reason = String(value);
    return reason === UNDELIVERABLE_REPLY && String(name) === 'behest-attempts' && String(value) !== '0';
  });
}

const CAUSE_ELSEWHERE =
  'this delivery was answered from a stored failure: the log of the worker that ran the command has the cause';

/** False for the dead letter of a delivery that only met a stored failure. Format 1 has two wordings for that. */
export function hasCause({ detail }: { readonly detail: string }): boolean {
  return detail !== CAUSE_ELSEWHERE && detail !== FAILED_DETAIL;
}

/** Undefined if the verdict needs no dead letter: it is a success, a cancellation, or a refusal that its sender will hear of. */
export function deadLetterCause(verdict: Verdict, to: ReturnAddress | undefined): DeadLetterCause | undefined {
  const { outcome, attempts, cause } = verdict;
  if (succeeded(outcome) || isCancelled(outcome)) return undefined;
  const errors = errorsOf(outcome);
  if (to?.reply_to && !needsDeadLetter(errors[0])) return undefined;
  return {
    reason: verdict.reason ?? errors[0].title.slice(TITLE_PREFIX.length),
    detail: cause ?? (outcome.status === 500 ? CAUSE_ELSEWHERE : describeErrors(errors)),
    attempts,
    outcomeTime: verdict.idDigest === undefined ? undefined : outcome.time,
  };
}

/** Writes dead letters, and never gives one up: a topic that refuses them is waited for like an outage. */
export class DeadLetters {
  readonly #broker: Broker;
  readonly #settings: WorkerSettings;
  readonly #observer: Observer;
  readonly #outage: OutageReport;
  #recovery: Promise<void> | undefined;

  constructor(broker: Broker, settings: WorkerSettings, observer: Observer) {
    this.#broker = broker;
    this.#settings = settings;
    this.#observer = observer;
    this.#outage = new OutageReport(`the dead-letter topic ${settings.deadLetterTopic}`, settings.log);
  }

  async write(record: IncomingRecord, cause: DeadLetterCause, ids: CommandIds | undefined): Promise<void> {
    for (let failures = 1; ; failures++) {
      const refusal = await this.#try(record, cause);
      if (!refusal) break;
      this.#outage.failed(refusal);
      this.#recovery ??= this.#recover(failures).finally(() => {
        this.#recovery = undefined;
      });
      await this.#recovery;
    }
    this.#outage.worked();
    this.#observer.counts.deadLetters++;
    this.#observer.meter?.deadLettered(cause.reason);
    const { topic, partition, offset } = record;
    const [detail = ''] = cause.detail.split('\n', 1);
    this.#settings.log.warn(
      { ...idFields(ids), topic, partition, offset, reason: shorten(cause.reason, 200), detail: shorten(detail, 300) },
      'dead-lettered a record',
    );
  }

  async #try(record: IncomingRecord, cause: DeadLetterCause): Promise<Undeliverable | undefined> {
    let refusal: Undeliverable | undefined;
    for (const form of deadLetterForms(record, cause, this.#settings.deadLetterTopic)) {
      try {
        await this.#broker.publish(form);
        return undefined;
      } catch (error) {
        if (!(error instanceof Undeliverable)) throw error;
        refusal = error;
        if (error.reason !== 'too-large') break;
      }
    }
    return refusal;
  }

  async #recover(failures: number): Promise<void> {
    await this.#broker.ensureTopic(this.#settings.deadLetterTopic, 1).catch(() => {});
    await sleep(backoff(failures, 100, 1000));
  }
}
