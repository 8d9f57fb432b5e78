import { createLog, LOG_LEVELS, type Logger, type LogLevel } from '../telemetry/log.js';
import { KAFKA_OPTIONS, type KafkaOptions, type KafkaSecurity, readKafkaSecurity } from './kafka.js';
import { address } from './network.js';
import { listOf, oneOf, readSetting, whole } from './read.js';

/** Stands in for Kafka, Redis and the event store. `memoryBackend` in `behest/testing` makes one. */
export interface Backend {
  /** Always `memory`. */
  readonly kind: 'memory';
  /** @internal */
  readonly now?: () => number;
  /** @internal */
  readonly parkRetriesFromMs?: number;
}

/** What workers and clients have in common. Each option wins over the variable named beside it. */
export interface ConnectionOptions extends KafkaOptions {
  /** The `host:port` addresses of Kafka's brokers. Its variable is `KAFKA_BROKERS`. Default: `localhost:9092`. */
  readonly brokers?: string | readonly string[];
  /**
   * How long the start tries to reach each server before it fails, in milliseconds. Later outages are waited out. Its
   * variable is `BEHEST_CONNECT_TIMEOUT_MS`. Default: 5,000.
   */
  readonly connectTimeoutMs?: number;
  /** The lowest level that Behest's own logger writes. Its variable is `BEHEST_LOG_LEVEL`. Default: `info`. */
  readonly logLevel?: LogLevel;
  /**
   * A pino logger, or one like it, to log to. It keeps its own level. Default: Behest's own logger, which writes to
   * standard error.
   */
  readonly log?: Logger;
  /** What `memoryBackend()` from `behest/testing` returns, to run without any server. Default: the real servers. */
  readonly backend?: Backend;
}

export const CONNECTION_OPTIONS = [
  'brokers',
  ...KAFKA_OPTIONS,
  'connectTimeoutMs',
  'logLevel',
  'log',
  'backend',
] as const;

export interface ConnectionSettings {
  readonly brokers: readonly string[];
  readonly kafka: KafkaSecurity;
  readonly connectTimeoutMs: number;
  readonly log: Logger;
}

const LOG_METHODS = ['debug', 'info', 'warn', 'error', 'child'] as const;

export function readConnectionSettings(options: ConnectionOptions): ConnectionSettings {
  const { log, backend } = options;
  const lacking = log === undefined ? undefined : LOG_METHODS.find((name) => typeof log?.[name] !== 'function');
  if (lacking) throw new TypeError(`the option log must be a logger like pino's, but has no method ${lacking}`);
  if (backend !== undefined && backend?.kind !== 'memory') {
    throw new TypeError('the option backend must come from memoryBackend() in behest/testing');
  }
  return {
    brokers: readSetting(options, 'brokers', listOf(address)) ?? ['localhost:9092'],
    kafka: readKafkaSecurity(options),
    connectTimeoutMs: readSetting(options, 'connectTimeoutMs', whole(1)) ?? 5000,
    log: log ?? createLog(readSetting(options, 'logLevel', oneOf(LOG_LEVELS)) ?? 'info'),
  };
}
