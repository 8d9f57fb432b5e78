import { endsWithin } from '../async/time.js';
import type { PartitionLag } from '../broker/port.js';
import type { Checkpoint, EventStore } from '../event-store/port.js';
import type { ParkedGroup } from '../parking/tally.js';
import type { Environment } from '../pipeline/environment.js';
import { Exposition, type Series } from '../telemetry/exposition.js';
import type { Meter, RequestMeter } from '../telemetry/meter.js';
import type { Intake } from './intake.js';
import { countParked, writeParked } from './parked-metrics.js';

export interface MetricSources {
  readonly env: Environment;
  readonly meter: Meter;
  readonly intake: Intake;
  readonly store: EventStore | undefined;
  readonly ready: () => boolean;
}

/** A scrape that waited out an outage would fail when it is needed most. */
const ANSWER_MS = 2000;

function by(label: string, tally: ReadonlyMap<string, number>): Series[] {
  return [...tally].map(([value, count]) => [{ [label]: value }, count]);
}

function writeCommands(out: Exposition, { env, meter }: MetricSources): void {
  const { counts } = env.observer;
  const requests = [...meter.requests];
  const byRequest = <Value>(read: (one: RequestMeter) => Value): Series<Value>[] =>
    requests.map(([request, one]) => [{ request }, read(one)]);
  out.counter(
    'behest_commands_total',
    'Deliveries of commands that were answered, with duplicates and refusals.',
    requests.flatMap(([request, { statuses }]) => [...statuses].map(([status, n]): Series => [{ request, status }, n])),
  );
  const [whole, queued] = [byRequest((one) => one.whole), byRequest((one) => one.queued)];
  const [attempts, retries] = [byRequest((one) => one.attempts), byRequest((one) => one.retries)];
  out.histogram('behest_command_duration_seconds', 'From taking a command to its answer.', whole);
  out.histogram('behest_queue_duration_seconds', "From a command's timestamp to its first attempt.", queued);
  out.histogram('behest_handler_duration_seconds', 'One attempt, with its middleware and steps.', attempts);
  out.counter('behest_retries_total', 'Attempts that threw, and were followed by another.', retries);
  out.counter('behest_duplicates_total', 'Commands answered from a stored outcome.', counts.duplicates);
  out.counter('behest_conflicts_total', 'Reused ids, taken values and outdated versions.', by('kind', meter.conflicts));
  out.counter('behest_dead_letters_total', 'Dead letters written.', by('reason', meter.deadLetters));
  out.counter('behest_skipped_records_total', "Tombstones, and other services' commands.", counts.skipped);
  out.counter('behest_abandoned_handlers_total', 'Handlers that ignored their signal.', counts.abandoned);
}

function writeWorker(out: Exposition, { env, meter, intake, store, ready }: MetricSources): void {
  const servers = { kafka: intake.inGroup, redis: env.ledger.reachable, postgres: store?.reachable };
  const up = Object.entries(servers).flatMap(([server, is]): Series[] => (is === undefined ? [] : [[{ server }, +is]]));
  const busy = performance.eventLoopUtilization().active / 1000;
  out.gauge('behest_ready', '1 while the worker has no problems.', +ready());
  out.gauge('behest_server_up', '1 while the worker is in touch with the server.', up);
  out.gauge('behest_redis_data_lost', '1 from a loss of data in Redis until it is cleared.', +!!env.ledger.store.loss);
  out.gauge('behest_commands_in_flight', 'Commands taken and not yet answered.', meter.inFlight);
  out.gauge('behest_handlers_running', 'Attempts under way.', meter.running);
  out.gauge('behest_handlers_limit', 'Attempts that may be under way at once.', env.settings.concurrency);
  out.gauge('behest_held_bytes', 'The memory that unfinished records take.', intake.held.bytes);
  out.counter('behest_sessions_lost_total', 'Times that the worker was taken for dead.', meter.sessionsLost);
  out.counter('behest_event_loop_busy_seconds_total', "Time that the worker's thread was not idle.", busy);
}

function writeGates(out: Exposition, { env }: MetricSources): void {
  const { pauses, outages } = env.parking.gates;
  const flags = (list: readonly { request: string }[]): Series[] =>
    [...env.service.handlers.keys()].map((request) => [{ request }, +list.some((one) => one.request === request)]);
  out.gauge('behest_request_paused', '1 while an operator has paused the request.', flags(pauses));
  out.gauge(
    'behest_request_unavailable',
    "1 while something that the request's handler needs is down.",
    flags(outages),
  );
}

function writePartitions(out: Exposition, lags: readonly PartitionLag[]): void {
  out.gauge(
    'behest_partition_lag',
    "Offsets from the lowest unfinished one to the end, in each of the worker's partitions.",
    lags.flatMap(({ topic, partition, lag }): Series[] => (lag === undefined ? [] : [[{ topic, partition }, lag]])),
  );
  out.gauge(
    'behest_partition_stopped',
    '1 at a batch that cannot be read.',
    lags.map(({ topic, partition, stopped }) => [{ topic, partition }, +stopped]),
  );
}

/** Tenants are added up, since senders may name them. */
function writeSubscriptions(out: Exposition, { meter }: MetricSources, checkpoints: Checkpoint[] | undefined): void {
  const failures = meter.subscriptionFailures;
  const sum = (read: (checkpoint: Checkpoint) => number): Series[] => {
    const sums = new Map(checkpoints && [...failures.keys()].map((name) => [name, 0]));
    for (const checkpoint of checkpoints ?? []) {
      const before = sums.get(checkpoint.name);
      if (before !== undefined) sums.set(checkpoint.name, before + read(checkpoint));
    }
    return by('subscription', sums);
  };
  const lag = sum(({ head, position }) => Math.max(0, head - position));
  const stopped = sum(({ error }) => +(error !== undefined));
  const paused = sum((checkpoint) => +checkpoint.paused).map(([labels, n]): Series => [labels, Math.min(1, n)]);
  out.gauge('behest_subscription_lag', 'Positions that a subscription is behind, whoever runs it.', lag);
  out.gauge('behest_subscription_stopped', 'Tenants for which a subscription has stopped; 1 without tenants.', stopped);
  out.gauge('behest_subscription_paused', '1 while a subscription is paused.', paused);
  out.counter('behest_subscription_failures_total', 'Tries at an event that threw.', by('subscription', failures));
}

/** Callers share the call that is out, so that scrapes in any number put one question to a server at a time. */
function shared<Result>(ask: () => Promise<Result>): () => Promise<Result> {
  let out: Promise<Result> | undefined;
  return () => {
    out ??= ask().finally(() => {
      out = undefined;
    });
    return out;
  };
}

/** Gives the function that scrapes a worker. Lag and what is parked are read from the servers, and left out if they do not answer. */
export function scraper(worker: MetricSources): () => Promise<string> {
  const { env, intake, store } = worker;
  const askKafka = shared(async () => (await intake.member?.lags()) ?? []);
  const askStore = shared(async () => store?.subscriptions.checkpoints({}).catch(() => undefined));
  const checkpoints = async (): Promise<Checkpoint[] | undefined> => {
    const asking = store?.reachable && worker.meter.subscriptionFailures.size > 0 ? askStore() : undefined;
    return asking && (await endsWithin(ANSWER_MS, asking)) ? asking : undefined;
  };
  const askRedis = shared(() => countParked(env, intake.parkedIndexes).catch(() => []));
  const parked = async (): Promise<ParkedGroup[]> => {
    const asking = env.ledger.reachable ? askRedis() : undefined;
    return asking && (await endsWithin(ANSWER_MS, asking)) ? asking : [];
  };
  return async () => {
    const [lags, positions, groups] = await Promise.all([askKafka(), checkpoints(), parked()]);
    const out = new Exposition({ group: env.settings.namespace });
    writeCommands(out, worker);
    writeWorker(out, worker);
    writeGates(out, worker);
    writeParked(out, groups, env.parking.clock.now());
    writePartitions(out, lags);
    writeSubscriptions(out, worker, positions);
    return out.text();
  };
}
