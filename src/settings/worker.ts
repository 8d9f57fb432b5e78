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
 * Each option has a variable, which it wins over: `BEHEST_` and its name, as in `BEHEST_SESSION_TIMEOUT_MS`, unless
 * another is named. A wrong value is refused at start.
 */
export interface WorkerOptions
  extends ConnectionOptions,
    RedisOptions,
    RegistryOptions,
    ListenerOptions,
    Partial<Limits> {
  /** `REDIS_URL`; default `redis://localhost:6379`. */
  readonly redisUrl?: string;
  /** The consumer group, and the prefix of topics and Redis keys. Default `<domain>.<context>`. */
  readonly namespace?: string;
  /** The topics to read. Default `<namespace>.commands`. */
  readonly topic?: string | readonly string[];
  /** Default `<namespace>.dead-letters`. */
  readonly deadLetterTopic?: string;
  /** For a command topic that the worker creates. Default 12. */
  readonly partitions?: number;
  /** Handlers running at once. Default 256. */
  readonly concurrency?: number;
  /** How soon a dead worker's partitions and commands pass on. Default 10,000. */
  readonly sessionTimeoutMs?: number;
  /** How long an id is remembered; also at least until its ttl ends. Default 24 hours. */
  readonly retentionMs?: number;
  /** How far in the future a command with a ttl may be dated. Default 5,000. */
  readonly clockSkewMs?: number;
  /** How long a stop waits for running commands before it aborts them. Default 25,000. */
  readonly stopTimeoutMs?: number;
  /** How long a handler past its time limit keeps its key and its claims, if it ignores its signal. Default 5,000. */
  readonly abortGraceMs?: number;
  /** Fetching pauses at this many unfinished records. One partition can fill half. Default 2,000; at most 10,000. */
  readonly maxHeldRecords?: number;
  /** Fetching pauses at this many bytes of unfinished records, counting what parsing adds. Default 64 MiB. */
  readonly maxHeldBytes?: number;
  /** `off` parks nothing new and works off what is parked, which is the step before a rollback. Default `on`. */
  readonly parking?: 'on' | 'off';
  /** A command that is delayed for longer is refused. Default 400 days. */
  readonly maxDelayMs?: number;
  /** A command that has met `retryLater`, `unavailable` or an unanswered `ctx.request` for this long gets 503. Default 3 days. */
  readonly maxWaitMs?: number;
  /** A compressed batch that expands past this stops its partition. Default 16 MiB. */
  readonly maxBatchBytes?: number;
  /** Items that the arrays and maps of one Avro command declare, in all. Default 1,000,000. */
  readonly maxAvroItems?: number;
  /**
   * Keeps senders from predicting the ids of follow-ups, and seals those with a bearer while PostgreSQL has them.
   * Every worker of the service needs the same. Default: none.
   */
  readonly followUpSecret?: string;
  /**
   * The bearer of the service's follow-ups and of its subscriptions' commands, unless they name another. A function is
   * asked each time, so it should cache its token; while it throws, those commands wait. Default: none.
   */
  readonly credential?: string | (() => string | Promise<string>);
  /** Options for each command of `worker.dispatch` and of its facades, and for no other. It has no variable. */
  readonly dispatchDefaults?: DispatchDefaults;
  /** `DATABASE_URL`. Needed only by a service with aggregates, subscriptions, queries or transactional handlers. */
  readonly databaseUrl?: string;
  /** Whether the worker applies migrations, and sets up projections, when it starts. Default true. */
  readonly migrate?: boolean;
  /** Connections for `ctx.tx`, projections and queries. Behest's own statements take up to 5 more. Default 10. */
  readonly databaseConnections?: number;
  /** Aggregate instances whose state stays in memory. Default 10,000. */
  readonly cacheSize?: number;
  /** How long an unused instance stays there. Default 10 minutes. */
  readonly cacheIdleMs?: number;
  /** How long a reply waits for subscriptions before it leaves as a 202. Default 4,000. */
  readonly consistencyTimeoutMs?: number;
  /** The path before `/commands` and `/queries`, such as `/api`. Default: none. */
  readonly httpPrefix?: string;
  /** How long an HTTP request waits for its answer before it gets 504. Its command runs on. Default 35,000. */
  readonly httpTimeoutMs?: number;
  /** How long a request's body may take to arrive. Default 10,000. */
  readonly httpBodyTimeoutMs?: number;
  /** HTTP requests whose work has not ended. One more gets 503. Default 2,000. */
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
