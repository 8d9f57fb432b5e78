import { hash } from 'node:crypto';
import pg from 'pg';
import { backoff, sharedAbortController, sleep } from '../../async/time.js';
import { messageOf, printable, withoutSecret } from '../../protocol/text.js';
import type { Logger } from '../../telemetry/log.js';
import { OutageReport } from '../../telemetry/outage.js';
import { type Runner, STATEMENTS, type Statement } from './statements.js';

export interface PostgresOptions {
  readonly url: string;
  readonly namespace: string;
  readonly connectTimeoutMs: number;
  /** For users' transactions and queries. */
  readonly connections: number;
  readonly log: Logger;
}

const OWN_CONNECTIONS = 4;
/** After this, a statement of ours is sent again on a new connection. */
const SILENCE_MS = 30_000;

export function codeOf(error: unknown): string {
  return error instanceof pg.DatabaseError ? (error.code ?? '') : '';
}

/** The statement was refused for what it holds, so repeating it would not help. */
export function isBadData(error: unknown): boolean {
  return /^(22|23|54)/.test(codeOf(error));
}

/** The connections to PostgreSQL. Behest's statements have their own, which users' transactions cannot use up. */
export class Database implements Runner {
  reachable = false;
  readonly options: PostgresOptions;
  readonly channel: string;
  readonly config: pg.ClientConfig;
  readonly users: pg.Pool;
  /** For messages: it has no secret. */
  readonly host: string;
  readonly #own: pg.Pool;
  readonly #password: string;
  readonly #outage: OutageReport;
  readonly #closing = sharedAbortController();
  readonly #clients = new Set<pg.Client>();

  constructor(options: PostgresOptions) {
    const url = new URL(options.url);
    this.options = options;
    this.channel = `behest_${hash('sha256', options.namespace).slice(0, 32)}`;
    this.host = url.host;
    this.#password = url.password;
    this.#outage = new OutageReport(`PostgreSQL at ${url.host}`, options.log);
    this.config = {
      connectionString: options.url,
      connectionTimeoutMillis: options.connectTimeoutMs,
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
      fallback_application_name: `behest ${options.namespace}`,
    };
    this.#own = this.#pool({ max: OWN_CONNECTIONS, query_timeout: SILENCE_MS });
    this.users = this.#pool({ max: options.connections });
  }

  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  run<Row>(statement: Statement, ...values: unknown[]): Promise<{ rows: Row[]; rowCount: number | null }> {
    const all = [this.options.namespace, ...values];
    return this.persist(() => this.#own.query<Row & pg.QueryResultRow>(STATEMENTS[statement], all));
  }

  /** Any failure but bad data is an outage: a full or read-only server is as absent as one that is down. */
  async persist<Result>(work: () => Promise<Result>): Promise<Result> {
    for (let failures = 1; !this.closed.aborted; failures++) {
      try {
        const result = await work();
        this.reachable = true;
        this.#outage.worked();
        return result;
      } catch (error) {
        if (isBadData(error)) throw error;
        this.reachable = false;
        if (!this.closed.aborted) this.#outage.failed(this.causeOf(error));
        await sleep(backoff(failures, 10, 1000), this.closed);
      }
    }
    throw new Error('the connection to PostgreSQL is closed');
  }

  causeOf(error: unknown): string {
    return printable(withoutSecret(messageOf(error), this.#password));
  }

  /** Does not wait for transactions or statements: the server rolls them back. */
  close(): void {
    if (this.closed.aborted) return;
    this.#closing.abort();
    for (const pool of [this.#own, this.users]) void pool.end();
    for (const client of this.#clients) void client.end();
  }

  #pool(config: pg.PoolConfig): pg.Pool {
    const pool = new pg.Pool({ ...this.config, ...config });
    // An idle connection that breaks is replaced when one is next needed.
    pool.on('error', () => {});
    pool.on('connect', (client) => {
      this.#clients.add(client);
      client.on('error', () => {});
      client.once('end', () => this.#clients.delete(client));
    });
    return pool;
  }
}
