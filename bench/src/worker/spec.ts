export const CONTENDERS = {
  behest: 'Behest',
  released: 'Behest, last release',
  before: 'Behest before parking',
  nestjs: 'NestJS',
  'each-message': 'kafkajs eachMessage + Redis',
  echo: 'kafkajs eachBatch echo',
  'fast-echo': '@platformatic/kafka echo, Node 24',
  'behest-client': "Behest's client",
  'nestjs-client': 'NestJS ClientKafka',
  'behest-bank': 'Behest',
  'released-bank': 'Behest, last release',
  emmett: 'Emmett',
  'behest-shop': 'Behest',
  bullmq: 'BullMQ',
} as const;

export type Contender = keyof typeof CONTENDERS;

/** These run the module of another contender, on an earlier build. The variable has that build's address. */
export const EARLIER: Partial<Record<Contender, { readonly module: Contender; readonly variable: string }>> = {
  released: { module: 'behest', variable: 'BENCH_RELEASE' },
  'released-bank': { module: 'behest-bank', variable: 'BENCH_RELEASE' },
  before: { module: 'behest', variable: 'BENCH_BEFORE_PARKING' },
};

export const SNAPSHOT_EVERY = 100;
export const IN_FLIGHT = 1000;
export const LIMIT_PER_SECOND = 50;
export const DAY_MS = 86_400_000;

/** `deposit` keeps accounts cached. The others add a strong projection or a process manager, or load the account for every command. */
type BankWork = 'deposit' | 'deposit-projected' | 'transfer' | 'deposit-from-snapshot' | 'deposit-from-events';

/** How a charge waits. All but `limited` differ from `noop` only while the gateway is down. */
export type ChargeWork = 'slow' | 'retry' | 'retry-later' | 'unavailable' | 'breaker' | 'limited';

/** `noop` returns 50 bytes at once. The others differ from it in one way each. */
export type Work =
  'noop' | 'no-result' | 'unique' | 'wait' | 'stall' | 'typed' | 'typed-metered' | BankWork | ChargeWork;

/** All that a worker process is told. */
export interface WorkerSpec {
  readonly contender: Contender;
  readonly work: Work;
  readonly brokers: string[];
  readonly redisUrl: string;
  readonly schemaRegistryUrl: string | undefined;
  readonly partitions: number;
  /** The consumer group, and the prefix of Redis keys. */
  readonly namespace: string;
  readonly topic: string;
  readonly deadLetterTopic: string | undefined;
  readonly databaseUrl?: string;
  /** The size of Emmett's pool. */
  readonly connections?: number;
  /** Default: Behest's. */
  readonly concurrency?: number;
  /** How many a client makes. */
  readonly requests?: number;
  /** Whether it keeps a CPU profile, from its first handler call on. */
  readonly profiled?: boolean;
}

export interface Moment {
  /** Epoch milliseconds. */
  readonly at: number;
  /** User and system time of all threads. */
  readonly cpuMicros: number;
}

/** A worker process's account of itself. */
export interface Sample extends Moment {
  readonly peakRssBytes: number;
  readonly heapBytes: number;
  /** How long its event loop has had nothing to do. */
  readonly idleMs: number;
  readonly handlerCalls: number;
  readonly firstCall: Moment | undefined;
  /** When a client had its last answer, or BullMQ completed its last job. */
  readonly end: Moment | undefined;
}

/** Each is answered with a sample, once the worker has done as it says. */
export type Question = 'sample' | 'sample-after-gc' | 'gateway-down' | 'gateway-up' | 'stop';

/** One start of a charge's handler. */
export interface GatewayCall {
  readonly serial: number;
  /** Epoch milliseconds. */
  readonly at: number;
  readonly passed: boolean;
}
