import { endsWithin } from '../async/time.js';
import type { Cluster } from '../broker/kafka/cluster.js';
import type { Producer } from '../broker/kafka/producer.js';
import { brokerFor, clusterOptions } from '../broker/open.js';
import type { Broker, IncomingRecord } from '../broker/port.js';
import { isAvro } from '../codec/avro/frame.js';
import { answeredByHeaders } from '../codec/headers/senders.js';
import type { Undecodable } from '../codec/json/command-record.js';
import { readRecord } from '../codec/read-record.js';
import type { Service } from '../definition/service.js';
import type { PostgresStore } from '../event-store/postgres/postgres-store.js';
import { reopenRecorded } from '../event-store/postgres/reopen.js';
import { DryRunClaims } from '../ledger/dry-run-claims.js';
import { type KeptClaims, keptClaims } from '../ledger/kept-claims.js';
import { Ledger } from '../ledger/ledger.js';
import { LedgerAdmin } from '../ledger/ledger-admin.js';
import type { RedisStore } from '../ledger/redis/redis-store.js';
import { Notes } from '../parking/notes.js';
import { Signatures } from '../parking/signatures.js';
import { type Identified, identify } from '../pipeline/identify.js';
import type { Envelope } from '../protocol/envelope.js';
import type { WorkerOptions, WorkerSettings } from '../settings/worker.js';
import { checkedClaims } from '../wiring/checked-claims.js';
import { openClaims, settingsFor, storeFor } from '../wiring/open-ledger.js';
import { eventStoreFor } from '../wiring/open-store.js';

/** Told how far a long piece of work is. */
export type Progress = (work: string, done: number, total: number) => void;

const CLOSE_MS = 3000;

function once<Made>(make: () => Promise<Made>): () => Promise<Made> {
  let made: Promise<Made> | undefined;
  return () => (made ??= make());
}

/** A service's servers, reached as its workers reach them. Each is connected when it is first asked for. */
export class ServiceConnections {
  readonly service: Service;
  readonly settings: WorkerSettings;
  readonly #options: WorkerOptions;
  readonly #opened: { close(): Promise<void> | void }[] = [];

  constructor(service: Service, options: WorkerOptions) {
    this.service = service;
    this.#options = options;
    this.settings = settingsFor(service, options);
  }

  readonly kafka = once(async (): Promise<Cluster> => {
    const { Cluster } = await import('../broker/kafka/cluster.js');
    const cluster = new Cluster(clusterOptions(this.settings, `${this.settings.namespace}.operator`));
    this.#opened.push(cluster);
    await cluster.connect();
    return cluster;
  });

  /** Kafka as a worker uses it. */
  readonly broker = once(async (): Promise<Broker> => {
    const broker = await brokerFor(this.#options.backend, this.settings, `${this.settings.namespace}.operator`);
    this.#opened.push(broker);
    await broker.connect();
    return broker;
  });

  readonly producer = once(async (): Promise<Producer> => {
    const { Producer } = await import('../broker/kafka/producer.js');
    const producer = new Producer(await this.kafka());
    this.#opened.push(producer);
    return producer;
  });

  readonly redis = once(async (): Promise<RedisStore> => {
    const store = (await storeFor(this.#options.backend, this.settings)) as RedisStore;
    this.#opened.push(store);
    await store.connect();
    return store;
  });

  /** Undefined if the service uses none. It never migrates. */
  readonly postgres = once(async (): Promise<PostgresStore | undefined> => {
    const store = (await eventStoreFor(this.service, undefined, this.settings)) as PostgresStore | undefined;
    if (store) this.#opened.push(store);
    await store?.connect(false);
    return store;
  });

  readonly ledgerAdmin = once(async (): Promise<LedgerAdmin> => {
    const { namespace, sessionTimeoutMs } = this.settings;
    const [redis, store] = await Promise.all([this.redis(), this.postgres()]);
    const ledgerAdmin = new LedgerAdmin(
      redis,
      namespace,
      sessionTimeoutMs,
      store && {
        commit: (commit) => store.commit(commit),
        recorded: (id) => store.recorded(id),
        fence: (id, token) => store.fence(id, token),
        reopen: (id, record) => reopenRecorded(store.sql, namespace, id, record),
      },
    );
    this.#opened.push(ledgerAdmin.parts.sessions);
    return ledgerAdmin;
  });

  readonly claims = once(async (): Promise<KeptClaims> => {
    const opened = await openClaims(this.service, this.#options);
    this.#opened.push(opened);
    return opened.claims;
  });

  /** Answers as `claims` would, and changes nothing. */
  readonly dryRunClaims = once(async (): Promise<KeptClaims> => {
    const redis = await this.redis();
    const { parts } = new LedgerAdmin(redis, this.settings.namespace, this.settings.sessionTimeoutMs);
    const dryRun = keptClaims(new DryRunClaims(redis, parts), parts.keys, !!this.service.spec.tenant);
    return checkedClaims(dryRun, this.service);
  });

  /** It is never opened, so it can only read. */
  readonly #ledger = once(async (): Promise<Ledger> => {
    const [redis, durableOutcomes] = await Promise.all([this.redis(), this.postgres()]);
    const { namespace, sessionTimeoutMs } = this.settings;
    return new Ledger(redis, { namespace, sessionTimeoutMs, hasTenants: !!this.service.spec.tenant, durableOutcomes });
  });

  readonly notes = once(async (): Promise<Notes> => {
    const { namespace, log } = this.settings;
    const [broker, { sets, clock }] = await Promise.all([this.broker(), this.redis()]);
    return new Notes({ broker, sets, namespace, log, clock });
  });

  readonly #signatures = once(async () => new Signatures(await this.notes(), this.settings));

  readonly #avro = once(async () => {
    const reader = (await import('./avro-reader.js')).avroReader(this.settings);
    this.#opened.push(reader);
    return reader;
  });

  /** What a worker would take the record for. Undefined for a tombstone. */
  async read(record: IncomingRecord): Promise<Envelope | Undecodable | undefined> {
    if (isAvro(record)) return answeredByHeaders(record, { command: await (await this.#avro()).read(record) }).command;
    return readRecord(record, this.settings, this.service.handlers)?.command;
  }

  /** Whose command a worker would take it for. It calls the service's `authenticate`, and writes nothing. */
  async identify(command: Envelope): Promise<Identified> {
    const reading = await this.#ledger();
    const ledger = { earnedBy: reading.earnedBy.bind(reading), noteTenant: async (): Promise<void> => {} };
    const signatures = { signerOf: async (signed: Envelope) => (await this.#signatures()).signerOf(signed) };
    return identify({ service: this.service, settings: this.settings, ledger, signatures }, command);
  }

  /** Adapters wait out an outage, but a report must come. */
  async inTime<Result>(server: string, work: Promise<Result>): Promise<Result> {
    const ms = 2 * this.settings.connectTimeoutMs + 5000;
    if (await endsWithin(ms, work)) return work;
    throw new Error(`${server} did not answer within ${ms} ms: check that it is healthy`);
  }

  async close(): Promise<void> {
    for (const opened of this.#opened.toReversed()) await endsWithin(CLOSE_MS, Promise.resolve(opened.close()));
  }
}
