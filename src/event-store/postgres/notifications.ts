import pg from 'pg';
import { backoff, sleep } from '../../async/time.js';
import type { Change } from '../port.js';
import { type Database, withinSilence } from './database.js';

const CHANGES: readonly Change[] = ['events', 'checkpoints', 'outbox', 'subscriptions'];

/** Listens on a connection of its own, from the first watcher until the database is closed. */
export class Notifications {
  readonly #database: Database;
  readonly #listeners = new Set<(change: Change) => void>();
  #started = false;

  constructor(database: Database) {
    this.#database = database;
  }

  watch(listener: (change: Change) => void): () => void {
    this.#listeners.add(listener);
    if (!this.#started) void this.#listen();
    this.#started = true;
    return () => this.#listeners.delete(listener);
  }

  async #listen(): Promise<void> {
    const { closed, config, channel } = this.#database;
    for (let failures = 1; !closed.aborted; failures++) {
      const client = new pg.Client(config).on('error', () => {});
      const ended = new Promise((resolve) => client.once('end', resolve));
      client.on('notification', ({ payload }) => this.#tell(CHANGES.filter((change) => change === payload)));
      try {
        await client.connect();
        await client.query(withinSilence(`listen ${channel}`));
        failures = 1;
        // Anything may have happened while nobody listened.
        this.#tell(CHANGES);
        await ended;
      } catch {
        void client.end();
      }
      await sleep(backoff(failures, 50, 1000), closed);
    }
  }

  #tell(changes: readonly Change[]): void {
    for (const change of changes) for (const listener of this.#listeners) listener(change);
  }
}
