import { randomBytes } from 'node:crypto';
import { Batcher } from '../async/batcher.js';
import { nextPeriod } from '../async/time.js';
import type { LedgerStore } from './port.js';

const MAX_BEAT_MS = 1000;

/** One life of a worker. Its reservations stand for as long as it does, however slow their handlers are. */
export class Session {
  readonly id = randomBytes(9).toString('base64url');
  /** Called when it is lost. */
  readonly listeners = new Set<() => void>();
  /** It is lost, for good: others may be running its commands. */
  aborted = false;
  opened = false;
  /** No one can have taken it for lost before this moment of `performance.now()`. */
  leasedUntil = 0;
  #serial = 0;

  nextToken(): string {
    return `${this.id}.${(this.#serial++).toString(36)}`;
  }

  get leased(): boolean {
    return !this.aborted && performance.now() < this.leasedUntil;
  }

  abort(): void {
    this.aborted = true;
    for (const listener of this.listeners) listener();
  }
}

/** Keeps this worker's session alive, starts a new one when it is lost, and knows which others live. */
export class Sessions {
  current = new Session();
  onLost: () => void = () => {};
  readonly #store: LedgerStore;
  readonly #key: string;
  readonly #timeoutMs: number;
  readonly #closing = new AbortController();
  readonly #beats = new Batcher<void, void>(Infinity, () => this.#beat());
  #living = new Set<string>();
  #retired = '';

  constructor(store: LedgerStore, key: string, timeoutMs: number) {
    this.#store = store;
    this.#key = key;
    this.#timeoutMs = timeoutMs;
  }

  async open(): Promise<void> {
    await this.opened();
    // It rejects only when the store is closed.
    this.#keepAlive().catch(() => {});
  }

  /** The current session, once other workers can see it. */
  async opened(): Promise<Session> {
    while (!this.current.opened) await this.#beats.add();
    return this.current;
  }

  /** After a pause or an outage, finds out whether `session` still lives. */
  async confirm(session: Session): Promise<void> {
    while (!session.leased && !session.aborted) await this.#beats.add();
  }

  /** Whether the session behind a token lives. False is certain; true may be up to a beat old. */
  async lives(token: string): Promise<boolean> {
    const id = token.slice(0, token.indexOf('.'));
    // It may have opened since the last beat.
    if (!this.#living.has(id)) await this.#beats.add();
    return this.#living.has(id);
  }

  retire(session: Session): void {
    if (session.aborted) return;
    this.#retired = session.id;
    this.current = new Session();
    session.abort();
    this.onLost();
  }

  /** Ends the session, so that whatever it still holds passes on at once. */
  async close(): Promise<void> {
    this.#closing.abort();
    this.current.abort();
    if (this.current.opened) await this.#beats.add();
  }

  async #keepAlive(): Promise<void> {
    const { signal } = this.#closing;
    const everyMs = Math.min(MAX_BEAT_MS, this.#timeoutMs / 5);
    for (await nextPeriod(everyMs, signal); !signal.aborted; await nextPeriod(everyMs, signal)) await this.#beats.add();
  }

  async #beat(): Promise<never[]> {
    const session = this.current;
    const closing = this.#closing.signal.aborted;
    if (closing && !session.opened) throw new Error('the ledger is closed');
    const action = closing ? 'close' : session.opened ? 'renew' : 'open';
    const sentAt = performance.now();
    const beat = { key: this.#key, session: session.id, timeoutMs: this.#timeoutMs, retired: this.#retired };
    this.#living = new Set(await this.#store.beat({ ...beat, action }));
    if (this.#living.has(session.id)) {
      session.opened = true;
      session.leasedUntil = sentAt + this.#timeoutMs;
    } else {
      this.retire(session);
    }
    return [];
  }
}
