import { isIP } from 'node:net';
import type { Logger } from '../telemetry/log.js';
import { flag, readSetting, text, whole } from './read.js';

export interface ListenerOptions {
  /**
   * The port of the worker's HTTP listener, for probes, metrics and the routes of a service with `http: true`. 0 picks
   * a free port, which `worker.url` then shows. Default: no listener.
   */
  readonly port?: number;
  /** The address to listen on. Use `0.0.0.0` for every interface, as in a container. Default: `127.0.0.1`. */
  readonly host?: string;
  /** Whether the worker collects metrics, for `/metrics` and `worker.metrics()`. Default: true if there is a `port`. */
  readonly metrics?: boolean;
  /**
   * How long a stopping worker goes on serving HTTP commands and queries, in milliseconds, so that a load balancer has
   * time to take it out. A worker without a `port` never waits. Default: 5,000 for a service with `http: true` whose
   * `host` is not loopback, and otherwise 0.
   */
  readonly stopDelayMs?: number;
}

export const LISTENER_OPTIONS = ['port', 'host', 'metrics', 'stopDelayMs'] as const;

export interface ListenAddress {
  readonly port: number;
  readonly host: string;
}

export interface ListenerSettings {
  readonly port: number | undefined;
  readonly host: string;
  readonly metrics: boolean;
  /** As it was given: see `stopDelayOf`. */
  readonly stopDelayMs: number | undefined;
}

const DEFAULT_STOP_DELAY_MS = 5000;
const LOOPBACK = /^(localhost|127(\.\d+){3}|::1)$/i;

const hostName = text('an IP address or a host name', (value) => isIP(value) !== 0 || /^[\w.-]+$/.test(value));

function readPort(options: ListenerOptions, log: Logger): number | undefined {
  // Kubernetes gives every pod NAME_PORT=tcp://… for each Service in its namespace, so also for one named behest.
  if (options.port === undefined && /^(tcp|udp|sctp):\/\//.test(process.env.BEHEST_PORT ?? '')) {
    log.warn({}, 'BEHEST_PORT holds the address of a Kubernetes Service and is ignored: set it to a number to listen');
    return undefined;
  }
  return readSetting(options, 'port', whole(0, 65_535));
}

export function readListenerSettings(options: ListenerOptions, log: Logger): ListenerSettings {
  const port = readPort(options, log);
  const metrics = readSetting(options, 'metrics', flag) ?? port !== undefined;
  const stopDelayMs = readSetting(options, 'stopDelayMs', whole(0, 3_600_000));
  return { port, host: readSetting(options, 'host', hostName) ?? '127.0.0.1', metrics, stopDelayMs };
}

/** Only a worker that other machines send requests to waits unasked, so a test's or a developer's stop is quick. */
export function stopDelayOf({ port, host, stopDelayMs }: ListenerSettings, servesRoutes: boolean): number {
  if (port === undefined) return 0;
  return stopDelayMs ?? (servesRoutes && !LOOPBACK.test(host) ? DEFAULT_STOP_DELAY_MS : 0);
}
