import { AsyncResource } from 'node:async_hooks';
import { deferred } from '../async/deferred.js';
import type { IncomingRecord } from '../broker/port.js';
import type { Undecodable } from '../codec/json/command-record.js';
import type { Service } from '../definition/service.js';
import type { Envelope } from '../protocol/envelope.js';
import { errorsOf, type Outcome } from '../protocol/outcome.js';
import { TITLE_PREFIX } from '../protocol/rejection.js';
import { runAtOf } from '../protocol/run-at.js';
import type { WorkerSettings } from '../settings/worker.js';
import { lifecycles, type ResultFields } from '../telemetry/lifecycle.js';
import { Meter, UNKNOWN_REQUEST } from '../telemetry/meter.js';
import { carrierIn, inSpan, isTracing, type SpanResult, type SpanSpec } from '../telemetry/tracing.js';
import { logFields, type Verdict } from './verdict.js';

/** Totals since the worker started. */
export interface Counts {
  /** The outcomes that this worker has stored. */
  outcomes: number;
  /** The commands that this worker has answered from an outcome that was already stored. */
  duplicates: number;
  /** The dead letters that this worker has written. */
  deadLetters: number;
  /**
   * The records that this worker has passed over: those with no value, and other services' commands under
   * `foreign: 'skip'`.
   */
  skipped: number;
  /** The handlers that ignored their aborted signal for longer than `abortGraceMs`. */
  abandoned: number;
}

/** One delivery that is being measured, traced or published. */
export interface Observation {
  /** Set if it has a span, which is the active one in here. */
  asyncContext?: AsyncResource;
  /** Without a verdict if the command was dropped. */
  end(verdict: Verdict | undefined, error?: unknown): void;
}

/** What may be said of a command outside the worker: no bearer, no data, and no name that a sender made up. */
interface Delivery {
  readonly group: string;
  readonly request: string;
  readonly commandId: string | undefined;
  readonly correlationId: string | undefined;
}

function titleOf(failed: Outcome): string {
  return errorsOf(failed)[0].title.slice(TITLE_PREFIX.length);
}

/** A refusal is an answer. Only a 5xx is an error. */
function resultFieldsOf(verdict: Verdict | undefined): ResultFields & { status?: number; attempts?: number } {
  if (!verdict) return {};
  const { outcome, attempts } = verdict;
  return { status: outcome.status, attempts, ...(outcome.status >= 500 && { error: titleOf(outcome) }) };
}

function spanResultOf(verdict: Verdict | undefined): SpanResult {
  const { status, attempts, error } = resultFieldsOf(verdict);
  return { 'behest.status': status, 'behest.attempts': attempts, 'error.type': error };
}

function spanOf({ group, request, commandId, correlationId }: Delivery, record: IncomingRecord | undefined): SpanSpec {
  const attributes = {
    'behest.request': request,
    'messaging.message.id': commandId,
    'messaging.message.conversation_id': correlationId,
  };
  if (!record) return { name: `dispatch ${request}`, kind: 'INTERNAL', attributes };
  return {
    name: `process ${record.topic}`,
    kind: 'CONSUMER',
    from: carrierIn(record.headers),
    attributes: {
      ...attributes,
      'messaging.system': 'kafka',
      'messaging.operation.name': 'process',
      'messaging.operation.type': 'process',
      'messaging.consumer.group.name': group,
      'messaging.destination.name': record.topic,
      'messaging.destination.partition.id': String(record.partition),
      'messaging.kafka.offset': record.offset,
    },
  };
}

function measure(meter: Meter, request: string): Observation {
  const startedAt = performance.now();
  meter.inFlight++;
  return {
    end(verdict) {
      meter.inFlight--;
      if (!verdict) return;
      const { outcome } = verdict;
      const { statuses, whole } = meter.of(request);
      statuses.add(outcome.status);
      whole.add(performance.now() - startedAt);
      // A handler's own rejection may have either status too.
      if (outcome.status === 409 && titleOf(outcome) === 'IdConflict') meter.conflicts.add('id');
      if (outcome.status === 422 && titleOf(outcome) === 'AlreadyTaken') meter.conflicts.add('claim');
    },
  };
}

/** Tells the log, metrics, traces and lifecycle channels what commands do. Each of them that is off costs one test. */
export class Observer {
  readonly counts: Counts = { outcomes: 0, duplicates: 0, deadLetters: 0, skipped: 0, abandoned: 0 };
  /** Undefined while metrics are off. */
  readonly meter: Meter | undefined;
  /** Handlers that were abandoned and have still not ended. */
  runaways = 0;
  readonly #service: Service;
  readonly #settings: WorkerSettings;

  constructor(service: Service, settings: WorkerSettings) {
    this.#service = service;
    this.#settings = settings;
    this.meter = settings.metrics
      ? new Meter(service.handlers.keys(), service.sourced?.subscriptions.keys() ?? [])
      : undefined;
  }

  /** Wraps one delivery, from Kafka if it has a `record`. `answer` gives no verdict if the command is dropped. */
  delivery<Given extends Verdict | undefined>(
    command: Envelope | Undecodable,
    record: IncomingRecord | undefined,
    answer: () => Promise<Given>,
  ): Promise<Given> {
    const name = 'errors' in command ? UNKNOWN_REQUEST : command.request;
    const measured = this.meter && measure(this.meter, name);
    const metered = (): Promise<Given> => {
      const answering = answer();
      if (measured) answering.then(measured.end, () => measured.end(undefined));
      return answering;
    };
    if (!lifecycles.dispatch.watched && !isTracing()) return metered();

    const sender = 'errors' in command ? command.sender : command;
    const delivery: Delivery = {
      group: this.#settings.namespace,
      request: this.#service.handlers.has(name) ? name : UNKNOWN_REQUEST,
      commandId: sender?.id,
      correlationId: sender?.correlation_id,
    };
    const place = record && { topic: record.topic, partition: record.partition, offset: record.offset };
    const published = (): Promise<Given> =>
      lifecycles.dispatch.around(() => ({ ...delivery, ...place }), metered, resultFieldsOf);
    return isTracing() ? inSpan(spanOf(delivery, record), published, spanResultOf) : published();
  }

  /** As `delivery`, for a command that no promise waits for. Undefined if nobody is watching. */
  begin(command: Envelope | Undecodable, record: IncomingRecord | undefined): Observation | undefined {
    if (!lifecycles.dispatch.watched && !isTracing())
      return this.meter && measure(this.meter, 'errors' in command ? UNKNOWN_REQUEST : command.request);
    const { promise, resolve, reject } = deferred<Verdict | undefined>();
    const observation: Observation = { end: (verdict, error) => (error ? reject(error) : resolve(verdict)) };
    const answer = (): typeof promise => {
      observation.asyncContext = new AsyncResource('behest');
      return promise;
    };
    this.delivery(command, record, answer).catch(() => {});
    return observation;
  }

  /** Gives what `attemptEnded` needs. */
  attemptStarted(command: Envelope, first: boolean): number {
    const { meter } = this;
    if (!meter) return 0;
    meter.running++;
    // A delay that its sender asked for is no queueing.
    if (first)
      meter.of(command.request).queued.add(this.#settings.now() - Math.max(command.timestamp, runAtOf(command) ?? 0));
    return performance.now();
  }

  attemptEnded(command: Envelope, startedAt: number): void {
    const { meter } = this;
    if (!meter) return;
    meter.running--;
    meter.of(command.request).attempts.add(performance.now() - startedAt);
  }

  retried(command: Envelope, attempt: number, cause: string): void {
    if (this.meter) this.meter.of(command.request).retries++;
    this.#settings.log.warn({ ...logFields(command), attempt, cause }, 'a handler threw: it will be tried again');
  }

  /** Does nothing for a verdict that has no cause to tell the operator. */
  failed(command: Envelope, { outcome, attempts, cause }: Verdict): void {
    if (cause === undefined) return;
    this.#settings.log.error({ ...logFields(command), status: outcome.status, attempts, cause }, 'a command failed');
  }

  abandoned(command: Envelope, running: Promise<void>): void {
    this.counts.abandoned++;
    this.runaways++;
    void running.then(() => this.runaways--);
    this.#settings.log.error(
      logFields(command),
      `a handler is still running ${this.#settings.abortGraceMs} ms after its signal was aborted, and the next command ` +
        'of its key may start beside it: pass ctx.signal to what the handler waits for',
    );
  }
}
