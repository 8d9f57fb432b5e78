import { hash } from 'node:crypto';
import { Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import pg from 'pg';
import { Semaphore } from '../../async/semaphore.js';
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

/** An outcome is sent once its commit is acknowledged, so a crash must not undo that, whatever the server's default. */
const DURABLE =
  "select set_config('synchronous_commit', 'on', false) where current_setting('synchronous_commit') = 'off'";
/**
 * For a role named behest, the default search path starts with Behest's own schema. A user's table named `events`
 * would be taken for ours there, by `create table if not exists` and then by a projection's `delete`.
 */
const PUBLIC_FIRST = `select set_config('search_path', 'public, behest', false)
  where current_user = 'behest' and current_setting('search_path') = '"$user", public'`;
const OWN_SESSION = [
  DURABLE,
  // Under a stricter one, whoever waited for a log's lock would fail.
  "set default_transaction_isolation = 'read committed'",
  // The server gives up before we do, or each statement that is stuck behind a lock would leave a backend there.
  `set statement_timeout = ${SILENCE_MS - 5000}`,
  // Each statement has an index that gives its rows in order. With old statistics, or a stream far longer than most,
  // the planner would rather read and sort all the rest of a stream for each page of it.
  'set enable_seqscan = off; set enable_bitmapscan = off; set enable_sort = off',
  // A sort that cannot be avoided now looks costly enough to compile.
  'set jit = off',
].join('; ');

export function codeOf(error: unknown): string {
  return error instanceof pg.DatabaseError ? (error.code ?? '') : '';
}

/** The statement was refused for what it holds, so repeating it would not help. */
export function isBadData(error: unknown): boolean {
  return /^(22|23|54)/.test(codeOf(error));
}

/** A statement that fails when the server stays silent for too long. */
export function withinSilence(text: string): pg.QueryConfig & { query_timeout: number } {
  return { text, query_timeout: SILENCE_MS };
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
  /** Statements wait here and not in the pool, whose time limit would make a queue look like an outage. */
  readonly #ownTurns = new Semaphore(OWN_CONNECTIONS);
  readonly #password: string;
  readonly #outage: OutageReport;
  readonly #closing = sharedAbortController();
  readonly #sockets = new Set<Socket>();

  constructor(options: PostgresOptions) {
    // The error of `new URL` would hold the password.
    if (!URL.canParse(options.url))
      throw new Error('DATABASE_URL is not a URL: write postgres://user:password@host:5432/database');
    const url = new URL(options.url);
    this.options = options;
    this.channel = `behest_${hash('sha256', options.namespace).slice(0, 32)}`;
    this.host = url.host;
    this.#password = url.password;
    this.#outage = new OutageReport(`PostgreSQL at ${url.host}`, options.log);
    this.config = {
      connectionString: options.url,
      connectionTimeoutMillis: options.connectTimeoutMs,
      stream: () => this.#socket(),
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
      fallback_application_name: `behest ${options.namespace}`,
    };
    this.#own = this.#pool(OWN_CONNECTIONS, OWN_SESSION);
    this.users = this.#pool(options.connections, `${DURABLE}; ${PUBLIC_FIRST}`);
  }

  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  run<Row>(statement: Statement, ...values: unknown[]): Promise<{ rows: Row[]; rowCount: number | null }> {
    return this.query(STATEMENTS[statement], [this.options.namespace, ...values]);
  }

  async query<Row>(text: string, values: unknown[] = []): Promise<{ rows: Row[]; rowCount: number | null }> {
    await this.#ownTurns.acquire();
    try {
      return await this.persist(() => this.#own.query<Row & pg.QueryResultRow>(withinSilence(text), values));
    } finally {
      this.#ownTurns.release();
    }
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
    throw this.closed.reason;
  }

  causeOf(error: unknown): string {
    return printable(withoutSecret(messageOf(error), this.#password));
  }

  /** Does not wait for transactions or statements: the server rolls them back. */
  async close(): Promise<void> {
    if (this.closed.aborted) return;
    this.#closing.abort(new Error('the connection to PostgreSQL is closed'));
    // A pool that ends never answers the calls that it has queued, and it queues each for a tick:
    // https://github.com/brianc/node-postgres/issues/1980
    await nextTurn();
    for (const pool of [this.#own, this.users]) void pool.end();
    // Also those that are still connecting, or whose server will never answer a goodbye.
    for (const socket of this.#sockets) socket.destroy();
  }

  #socket(): Socket {
    const socket = new Socket();
    this.#sockets.add(socket);
    return socket.once('close', () => this.#sockets.delete(socket));
  }

  #pool(max: number, settings: string): pg.Pool {
    const onConnect = (client: pg.ClientBase): Promise<unknown> =>
      client.on('error', () => {}).query(withinSilence(settings));
    // An idle connection that breaks is replaced when one is next needed.
    return new pg.Pool({ ...this.config, max, onConnect }).on('error', () => {});
  }
}
