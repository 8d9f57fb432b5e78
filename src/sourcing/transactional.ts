import { endsWithin } from '../async/time.js';
import type { Sql } from '../definition/sql.js';
import type { Commit, Committed, EventStore, Transaction } from '../event-store/port.js';
import type { Attempt } from '../pipeline/attempt/attempt.js';
import type { PendingChange } from '../pipeline/effects.js';
import { logFields } from '../pipeline/verdict.js';
import { withoutSecrets } from '../telemetry/cause.js';
import { Interruptions } from './interruptions.js';
import { lendSql } from './lend-sql.js';

/** A server that takes longer over a trivial statement is away. */
const PROBE_MS = 2000;

const USED_LATE = 'the transaction has ended: await each query before the handler returns';

/** Of each command that has had any, across its attempts. */
const interruptions = new WeakMap<Attempt['job'], Interruptions>();

function warnerOf({ env, command }: Attempt['job']): (message: string) => void {
  return (message) => env.settings.log.warn(logFields(command), withoutSecrets(message, command));
}

class OpenTransaction implements PendingChange {
  /** `run` returned. Middleware can turn its failure into a success, which must not keep half of its writes. */
  complete = false;
  readonly sql: Sql = { query: (text, values) => this.#query(text, values) };
  readonly #store: EventStore;
  readonly #transaction: Transaction;
  readonly #attempt: Attempt;
  readonly #expiresAt: number;
  #unanswered = 0;
  #usedLate = false;

  constructor(store: EventStore, transaction: Transaction, attempt: Attempt, expiresAt: number) {
    this.#attempt = attempt;
    this.#expiresAt = expiresAt;
    this.#store = store;
    this.#transaction = transaction;
  }

  get broken(): boolean {
    // If the handler kept to its limit, only a wait for Redis can have lasted until the server gave up.
    if (performance.now() > this.#expiresAt && !this.#attempt.overdue) return true;
    if (!this.#transaction.broken) return false;
    const { job } = this.#attempt;
    const soFar = interruptions.get(job) ?? new Interruptions(warnerOf(job));
    interruptions.set(job, soFar);
    return soFar.excuses(this.#transaction);
  }

  /** A connection to a frozen or unreachable server does not break: its statement only looks slow. */
  async metSilence(): Promise<boolean> {
    if (this.#unanswered === 0) return false;
    this.abandon();
    if (await endsWithin(PROBE_MS, this.#store.head(''))) return false;
    warnerOf(this.#attempt.job)('PostgreSQL fell silent in ctx.tx: the command will be run again');
    return true;
  }

  async commit(commit: Commit, keep: boolean): Promise<Committed> {
    if (!keep || !this.complete) {
      this.abandon();
      return this.#store.commit(commit);
    }
    try {
      const committed = await this.#transaction.record(commit);
      if (this.#usedLate) throw new Error(USED_LATE);
      if (committed.state === 'committed') await this.#transaction.commit();
      return committed;
    } catch (error) {
      if (!this.broken) throw error;
      this.abandon();
      // The commit may have gone through, or be about to. A fence waits for it, and this one names no reservation.
      const recorded = await this.#store.fence(commit.id, '?');
      return recorded ? { state: 'duplicate', ...recorded } : { state: 'conflict', version: 0 };
    }
  }

  discard(): void {
    this.complete = false;
  }

  abandon(): void {
    this.#transaction.rollback();
  }

  async #query<Row>(text: string, values?: readonly unknown[]): Promise<{ rows: Row[]; rowCount: number | null }> {
    if (this.#attempt.ended) {
      // If the commit has not left yet, it must not go without this.
      this.#usedLate = true;
      throw new Error(USED_LATE);
    }
    this.#unanswered++;
    try {
      return await this.#transaction.sql.query<Row>(text, values);
    } finally {
      this.#unanswered--;
    }
  }
}

/** The run step of a transactional handler. */
export async function runInTransaction(store: EventStore, attempt: Attempt, input: unknown): Promise<unknown> {
  const { handler, env } = attempt.job;
  // Longer than the time limit, so that the handler is always aborted before the server ends its transaction.
  const idleMs = handler.timeoutMs + env.settings.sessionTimeoutMs;
  const transaction = await attempt.offTheClock(() => store.begin(idleMs));
  if (attempt.ended) transaction.rollback();
  attempt.throwIfEnded();
  const change = new OpenTransaction(store, transaction, attempt, performance.now() + idleMs);
  attempt.change = change;
  const run = (tx: Sql): unknown => {
    attempt.context.tx = tx;
    return handler.steps.run?.(input, attempt.context);
  };
  const result = await lendSql(change.sql, run, warnerOf(attempt.job));
  change.complete = true;
  return result;
}
