import { endsWithin } from '../async/time.js';
import type { BrokerAdmin } from '../broker/admin-port.js';
import type { Cluster } from '../broker/kafka/cluster.js';
import type { MemoryBroker } from '../broker/memory/memory-broker.js';
import { brokerFor, clusterOptions } from '../broker/open.js';
import type { Broker, IncomingRecord } from '../broker/port.js';
import { isAvro } from '../codec/avro/frame.js';
import { delayedByHeader } from '../codec/headers/run-at.js';
import { answeredByHeaders } from '../codec/headers/senders.js';
import type { Undecodable } from '../codec/json/command-record.js';
import { readRecord } from '../codec/read-record.js';
import type { Service } from '../definition/service.js';
import type { EventStoreAdmin } from '../event-store/admin-port.js';
import type { EventStore } from '../event-store/port.js';
import { relatedEvents } from '../event-store/postgres/related-events.js';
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
import { type Server, ServerWatch } from './servers.js';

/** Told how far a long piece of work is. */
export type Progress = (work: string, done: number, total: number) => void;

const CLOSE_MS = 3000;

/** A failure is forgotten, so that a server which comes back is found. */
function once<Made>(make: () => Promise<Made>): () => Promise<Made> {
  let made: Promise<Made> | undefined;
  return () =>
    (made ??= make().catch((error: unknown) => {
      made = undefined;
      throw error;
    }));
}

interface Closable {
  close(): Promise<void> | void;
}

/** The part of a backend that stands in for each server. */
const STAND_INS = { Kafka: 'broker', Redis: 'store', PostgreSQL: 'eventStore' } as const;

/**
 * A service's servers, reached as its workers reach them, or else what the option `backend` has in their place. Each is
 * connected when it is first asked for.
 */
export class ServiceConnections {
  readonly service: Service;
  readonly settings: WorkerSettings;
  readonly #options: WorkerOptions;
  readonly #opened: Closable[] = [];
  #closed = false;

  constructor(service: Service, options: WorkerOptions) {
    this.service = service;
    this.#options = options;
    this.settings = settingsFor(service, options);
  }

  /** The servers that the service uses. */
  get servers(): Server[] {
    return this.service.sourced ? ['Kafka', 'Redis', 'PostgreSQL'] : ['Kafka', 'Redis'];
  }

  inMemory(server: Server): boolean {
    return Boolean(Object(this.#options.backend)[STAND_INS[server]]);
  }

  /** While a check has found a server away, whatever needs that server is refused at once. */
  readonly watches: Readonly<Record<Server, ServerWatch>> = {
    Kafka: new ServerWatch('Kafka', async () => (await this.#admin()).mayRead(this.settings.topics[0])),
    Redis: new ServerWatch('Redis', async () => {
      const { namespace, sessionTimeoutMs } = this.settings;
      return new LedgerAdmin(await this.#redis(), namespace, sessionTimeoutMs).look('');
    }),
    PostgreSQL: new ServerWatch('PostgreSQL', async () => (await this.#postgres())?.head('')),
  };

  #needing<Made>(servers: readonly Server[], give: () => Promise<Made>): () => Promise<Made> {
    return async () => {
      for (const server of servers) this.watches[server].expectUp();
      return give();
    };
  }

  async #open<Opened extends Closable>(opened: Opened, connect: (opened: Opened) => Promise<void>): Promise<Opened> {
    this.#opened.push(opened);
    try {
      if (this.#closed) throw new Error('the connections have been closed');
      await connect(opened);
      return opened;
    } catch (error) {
      this.#opened.splice(this.#opened.indexOf(opened), 1);
      await endsWithin(CLOSE_MS, Promise.resolve(opened.close()));
      throw error;
    }
  }

  readonly #kafka = once(async (): Promise<Cluster> => {
    if (this.inMemory('Kafka')) throw new Error('this needs Kafka, for which memory stands in');
    const { Cluster } = await import('../broker/kafka/cluster.js');
    const cluster = new Cluster(clusterOptions(this.settings, `${this.settings.namespace}.operator`));
    return this.#open(cluster, () => cluster.connect());
  });

  /** For what only a real Kafka has, such as its settings. */
  readonly kafka = this.#needing(['Kafka'], this.#kafka);

  readonly #broker = once(async (): Promise<Broker> => {
    const broker = await brokerFor(this.#options.backend, this.settings, `${this.settings.namespace}.operator`);
    return this.#open(broker, () => broker.connect());
  });

  /** Kafka as a worker uses it. */
  readonly broker = this.#needing(['Kafka'], this.#broker);

  readonly #admin = once(async (): Promise<BrokerAdmin> => {
    if (this.inMemory('Kafka')) return ((await this.#broker()) as MemoryBroker).admin;
    const [{ kafkaAdmin }, cluster] = await Promise.all([import('../broker/kafka/kafka-admin.js'), this.#kafka()]);
    return kafkaAdmin(cluster);
  });

  readonly brokerAdmin = this.#needing(['Kafka'], this.#admin);

  readonly #redis = once(async (): Promise<RedisStore> => {
    const store = (await storeFor(this.#options.backend, this.settings)) as RedisStore;
    return this.#open(store, () => store.connect());
  });

  /** In memory it has only what a `LedgerStore` has. */
  readonly redis = this.#needing(['Redis'], this.#redis);

  readonly #postgres = once(async (): Promise<EventStore | undefined> => {
    const store = await eventStoreFor(this.service, this.#options.backend, this.settings);
    return store && this.#open(store, () => store.connect(false));
  });

  /** Undefined if the service uses none. It never migrates. */
  readonly postgres = this.#needing(['PostgreSQL'], this.#postgres);

  async eventStoreAdmin(): Promise<EventStoreAdmin | undefined> {
    const { namespace } = this.settings;
    const store = await this.postgres();
    if (!store?.hasSql) return store as (EventStore & EventStoreAdmin) | undefined;
    return {
      reopen: (id, record) => reopenRecorded(store.sql, namespace, id, record),
      related: (search) => relatedEvents(store.sql, namespace, search),
    };
  }

  readonly #ledgerAdmin = once(async (): Promise<LedgerAdmin> => {
    const { namespace, sessionTimeoutMs } = this.settings;
    const [redis, store, admin] = await Promise.all([this.redis(), this.postgres(), this.eventStoreAdmin()]);
    const ledgerAdmin = new LedgerAdmin(
      redis,
      namespace,
      sessionTimeoutMs,
      store &&
        admin && {
          commit: (commit) => store.commit(commit),
          recorded: (id) => store.recorded(id),
          fence: (id, token) => store.fence(id, token),
          reopen: (id, record) => admin.reopen(id, record),
        },
    );
    this.#opened.push(ledgerAdmin.parts.sessions);
    return ledgerAdmin;
  });

  readonly ledgerAdmin = this.#needing(['Redis', 'PostgreSQL'], this.#ledgerAdmin);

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
    if (isAvro(record)) {
      const decoded = answeredByHeaders(record, { command: await (await this.#avro()).read(record) });
      return delayedByHeader(record.headers, decoded).command;
    }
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
    this.#closed = true;
    for (const opened of this.#opened.toReversed()) await endsWithin(CLOSE_MS, Promise.resolve(opened.close()));
  }
}
