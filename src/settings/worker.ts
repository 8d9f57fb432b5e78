import type { DispatchDefaults } from '../definition/dispatch.js';
import { type Address, formatAddress, hasDefaultParts } from '../protocol/address.js';
import { quote } from '../protocol/text.js';
import { isTopicName, namespaceOf, topicOf } from '../protocol/topics.js';
import {
  CONNECTION_OPTIONS,
  type ConnectionOptions,
  type ConnectionSettings,
  readConnectionSettings,
} from './connection.js';
import { readDatabaseUrl } from './database-url.js';
import { DEFAULT_LIMITS, type Limits, MIB } from './limits.js';
import { LISTENER_OPTIONS, type ListenerOptions, type ListenerSettings, readListenerSettings } from './listener.js';
import { flag, listOf, oneOf, readSetting, text, topicName, whole } from './read.js';
import { REDIS_OPTIONS, type RedisOptions, readRedisTarget } from './redis.js';
import type { RedisTarget } from './redis-target.js';
import { REGISTRY_OPTIONS, type RegistryOptions, type RegistrySettings, readRegistrySettings } from './registry.js';

/**
 * The options of `startWorker`. Times are in milliseconds. A wrong value or an unknown option is refused at start.
 *
 * An option that is left out is read from its environment variable. That is `BEHEST_` and the option's name, as in
 * `BEHEST_SESSION_TIMEOUT_MS`, unless the option's comment names another.
 */
export interface WorkerOptions
  extends ConnectionOptions,
    RedisOptions,
    RegistryOptions,
    ListenerOptions,
    Partial<Limits> {
  /**
   * The address of Redis, as a `redis://` or `rediss://` URL. Its variable is `REDIS_URL`. Default:
   * `redis://localhost:6379`.
   */
  readonly redisUrl?: string;
  /**
   * The name of the consumer group, and the prefix of topics and Redis keys. A new namespace starts with no ids and no
   * unique values. Default: `<domain>.<context>` of the service.
   */
  readonly namespace?: string;
  /** The topic or topics to read commands from. Missing ones are created. Default: `<namespace>.commands`. */
  readonly topic?: string | readonly string[];
  /** The topic for dead letters. It is created if it is missing. Default: `<namespace>.dead-letters`. */
  readonly deadLetterTopic?: string;
  /** How many partitions a command topic gets if the worker creates it. Default: 12. */
  readonly partitions?: number;
  /** How many handlers may run at once in this worker. Default: 256. */
  readonly concurrency?: number;
  /** How long a worker may be silent before others take over its partitions and commands. Default: 10,000. */
  readonly sessionTimeoutMs?: number;
  /**
   * How long a command's id and outcome are remembered, so that a duplicate does not run. An id is also kept at least
   * until its `ttl` ends. Default: 24 hours.
   */
  readonly retentionMs?: number;
  /** How far in the future the timestamp of a command with a `ttl` may be. A later one gets 408. Default: 5,000. */
  readonly clockSkewMs?: number;
  /** How long a stopping worker waits for running commands before it aborts them. 0 does not wait. Default: 25,000. */
  readonly stopTimeoutMs?: number;
  /**
   * How long a handler that ignores its aborted signal keeps its key and its claims. After that the worker logs an
   * error and runs the key's next command beside it. Default: 5,000.
   */
  readonly abortGraceMs?: number;
  /**
   * The worker stops fetching while it holds this many unfinished records, of which one partition may have half. At
   * most 10,000. Default: 2,000.
   */
  readonly maxHeldRecords?: number;
  /**
   * The worker stops fetching while its unfinished records take this many bytes, counting what parsing adds. Default:
   * 64 MiB.
   */
  readonly maxHeldBytes?: number;
  /**
   * `off` parks no more commands, and goes on running those that are parked. Use it before a rollback. Default: `on`.
   */
  readonly parking?: 'on' | 'off';
  /**
   * The longest delay that a sender may ask for. A command with a longer one is refused with 400. Default: 400 days.
   */
  readonly maxDelayMs?: number;
  /**
   * How long a command may wait because of `retryLater`, `unavailable` or an unanswered `ctx.request`. It then gets 503
   * `GaveUp` and a dead letter. Default: 3 days.
   */
  readonly maxWaitMs?: number;
  /**
   * The most bytes that a compressed batch of records may expand to. A larger batch stops its partition. Default: 16
   * MiB.
   */
  readonly maxBatchBytes?: number;
  /** The most items that the arrays and maps of one Avro command may have in all. More gets 413. Default: 1,000,000. */
  readonly maxAvroItems?: number;
  /**
   * A secret that keeps senders from predicting the ids of follow-ups. It also encrypts a follow-up that has a bearer
   * while PostgreSQL holds it, and is required for that. Every worker of the service needs the same secret. Default:
   * none.
   */
  readonly followUpSecret?: string;
  /**
   * The bearer of the commands that the service's handlers, subscriptions and schedules send, unless they give their
   * own. A function is called for each command, so it should cache its token. While it throws, those commands wait.
   * Default: none.
   */
  readonly credential?: string | (() => string | Promise<string>);
  /**
   * Default options for `worker.dispatch` and the worker's facades. They do not apply to follow-ups or to the commands
   * of subscriptions. This option has no variable.
   */
  readonly dispatchDefaults?: DispatchDefaults;
  /**
   * The address of PostgreSQL, as a `postgres://` URL. Only a service with aggregates, subscriptions, queries or
   * transactional handlers needs it. Its variable is `DATABASE_URL`.
   */
  readonly databaseUrl?: string;
  /**
   * Whether a starting worker applies Behest's migrations and sets up projections. If false, run `behest migrate`
   * first. Default: true.
   */
  readonly migrate?: boolean;
  /**
   * How many PostgreSQL connections serve `ctx.tx`, projections and queries. Behest's own statements take up to 5 more.
   * Default: 10.
   */
  readonly databaseConnections?: number;
  /** How many aggregate instances keep their state in the worker's memory. Default: 10,000. */
  readonly cacheSize?: number;
  /** How long an unused aggregate instance keeps its state in the worker's memory. Default: 10 minutes. */
  readonly cacheIdleMs?: number;
  /**
   * How long a reply waits for the subscriptions that its command's `consistency` names. After that it is sent with the
   * status 202. Default: 4,000.
   */
  readonly consistencyTimeoutMs?: number;
  /** The path before the HTTP routes `/commands` and `/queries`, such as `/api`. Default: none. */
  readonly httpPrefix?: string;
  /** How long an HTTP request waits for its answer before it gets 504. Its command runs on. Default: 35,000. */
  readonly httpTimeoutMs?: number;
  /** How long the body of an HTTP request may take to arrive. Default: 10,000. */
  readonly httpBodyTimeoutMs?: number;
  /** How many HTTP requests may be in progress at once. Any more get 503. Default: 2,000. */
  readonly httpMaxRequests?: number;
}

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;

/** The default, the least and the most of each number. */
const NUMBERS = {
  partitions: [12, 1],
  concurrency: [256, 1],
  sessionTimeoutMs: [10_000, 100, HOUR_MS],
  retentionMs: [24 * HOUR_MS, 1, Number.MAX_SAFE_INTEGER],
  clockSkewMs: [5000, 0],
  stopTimeoutMs: [25_000, 0],
  abortGraceMs: [5000, 0],
  maxHeldRecords: [2000, 1, 10_000],
  maxHeldBytes: [64 * MIB, 1],
  maxDelayMs: [400 * DAY_MS, 0, 3000 * DAY_MS],
  maxWaitMs: [3 * DAY_MS, 1, 3000 * DAY_MS],
  maxBatchBytes: [16 * MIB, 1],
  databaseConnections: [10, 1],
  cacheSize: [10_000, 1],
  cacheIdleMs: [600_000, 1],
  consistencyTimeoutMs: [4000, 0],
  httpTimeoutMs: [35_000, 1],
  httpBodyTimeoutMs: [10_000, 1],
  httpMaxRequests: [2000, 1],
  maxCommandBytes: [DEFAULT_LIMITS.maxCommandBytes, 1],
  maxResultBytes: [DEFAULT_LIMITS.maxResultBytes, 1, 256 * MIB],
  maxDepth: [DEFAULT_LIMITS.maxDepth, 2, 1000],
  maxHeaders: [DEFAULT_LIMITS.maxHeaders, 1],
  maxClaims: [DEFAULT_LIMITS.maxClaims, 1],
  maxAvroItems: [1_000_000, 1],
  maxErrors: [DEFAULT_LIMITS.maxErrors, 1],
} satisfies { [Name in keyof WorkerOptions]: readonly [number, number, number?] };

type Numbers = Readonly<Record<keyof typeof NUMBERS, number>>;

export const WORKER_OPTIONS = [
  ...CONNECTION_OPTIONS,
  ...REDIS_OPTIONS,
  ...REGISTRY_OPTIONS,
  ...LISTENER_OPTIONS,
  ...['redisUrl', 'namespace', 'topic', 'deadLetterTopic', 'followUpSecret', 'credential', 'databaseUrl', 'migrate'],
  ...['httpPrefix', 'parking'],
  'dispatchDefaults',
  ...Object.keys(NUMBERS),
];

export interface WorkerSettings extends ConnectionSettings, ListenerSettings, RegistrySettings, Numbers {
  readonly redisUrl: string;
  readonly redis: RedisTarget;
  readonly namespace: string;
  readonly topics: readonly [string, ...string[]];
  readonly deadLetterTopic: string;
  readonly followUpSecret: string;
  readonly credential: NonNullable<WorkerOptions['credential']>;
  readonly databaseUrl: string | undefined;
  readonly migrate: boolean;
  readonly httpPrefix: string;
  readonly parking: 'on' | 'off';
  /** The time of day, which a test can move. Time limits and leases do not follow it. */
  readonly now: () => number;
  /** Set by the test kit, in which a shorter backoff passes in real time. */
  readonly parkRetriesFromMs: number | undefined;
}

const isRedisUrl = (value: string): boolean => /^rediss?:\/\/[^/]/.test(value) && URL.canParse(value);
const redisUrl = { ...text('a URL such as redis://user:password@host:6379/0', isRedisUrl), secret: true };
const isDatabaseUrl = (value: string): boolean =>
  /^postgres(ql)?:\/\//.test(value) && readDatabaseUrl(value) !== undefined;
const databaseUrl = {
  ...text('a URL such as postgres://user:password@host:5432/database', isDatabaseUrl),
  secret: true,
};
const secret = { ...text('text', () => true), secret: true };
const pathPrefix = text('a path such as /api, with no slash at the end', (value) =>
  /^(\/[\w~-][\w.~-]*)*$/.test(value),
);
const namespaceName = text(
  'up to 236 letters, digits, dots, dashes and underscores',
  (value) => value !== '' && isTopicName(topicOf(value, 'dead-letters')),
);

function defaultNamespace(identity: Address): string {
  const namespace = namespaceOf(identity);
  if (!hasDefaultParts(identity)) {
    throw new TypeError(
      `the service ${formatAddress(identity)} has its own purpose, version, zone or bucket: set BEHEST_NAMESPACE or ` +
        `the option namespace, or it would split the group ${namespace} with other deployments`,
    );
  }
  if (namespaceName.parse(namespace) === undefined) {
    throw new TypeError(`${quote(namespace)} cannot name topics: set BEHEST_NAMESPACE to ${namespaceName.rule}`);
  }
  return namespace;
}

export function readWorkerSettings(identity: Address, options: WorkerOptions, usesDatabase = false): WorkerSettings {
  const numbers = Object.entries(NUMBERS).map(([name, [fallback, min, max]]) => [
    name,
    readSetting(options, name as keyof Numbers, whole(min, max)) ?? fallback,
  ]);
  const namespace = readSetting(options, 'namespace', namespaceName) ?? defaultNamespace(identity);
  const topics = readSetting(options, 'topic', listOf(topicName)) ?? [topicOf(namespace, 'commands')];
  const deadLetterTopic = readSetting(options, 'deadLetterTopic', topicName) ?? topicOf(namespace, 'dead-letters');
  if (topics.includes(deadLetterTopic)) {
    throw new TypeError(`BEHEST_DEAD_LETTER_TOPIC and BEHEST_TOPIC must differ, but both have ${deadLetterTopic}`);
  }
  const connection = readConnectionSettings(options);
  const url = readSetting(options, 'redisUrl', redisUrl) ?? 'redis://localhost:6379';
  return {
    ...connection,
    ...readListenerSettings(options, connection.log),
    ...(Object.fromEntries(numbers) as Numbers),
    ...readRegistrySettings(options),
    redisUrl: url,
    redis: readRedisTarget(options, url),
    followUpSecret: readSetting(options, 'followUpSecret', secret) ?? '',
    credential:
      typeof options.credential === 'function'
        ? options.credential
        : (readSetting(options, 'credential', secret) ?? ''),
    // The variable may be the program's own, for another kind of database.
    databaseUrl: usesDatabase ? readSetting(options, 'databaseUrl', databaseUrl) : undefined,
    migrate: readSetting(options, 'migrate', flag) ?? true,
    httpPrefix: readSetting(options, 'httpPrefix', pathPrefix) ?? '',
    parking: readSetting(options, 'parking', oneOf(['on', 'off'] as const)) ?? 'on',
    now: options.backend?.now ?? (() => Date.now()),
    parkRetriesFromMs: options.backend?.parkRetriesFromMs,
    namespace,
    topics,
    deadLetterTopic,
  };
}
