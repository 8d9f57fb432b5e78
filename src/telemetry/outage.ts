import { messageOf } from '../protocol/text.js';
import type { Logger } from './log.js';

const QUIET_MS = 1000;
const REPEAT_MS = 30_000;

/** Reports a server that is away: not a hiccup, not every retry, but once, then now and then, and when it is back. */
export class OutageReport {
  readonly #what: string;
  readonly #log: Logger;
  #since: number | undefined;
  #reportedAt: number | undefined;

  constructor(what: string, log: Logger) {
    this.#what = what;
    this.#log = log;
  }

  failed(error: unknown): void {
    const now = performance.now();
    this.#since ??= now;
    if (now - this.#since < QUIET_MS || now - (this.#reportedAt ?? -Infinity) < REPEAT_MS) return;
    this.#reportedAt = now;
    this.#log.warn({ cause: messageOf(error) }, `waiting for ${this.#what}`);
  }

  worked(): void {
    if (this.#since === undefined) return;
    if (this.#reportedAt !== undefined) {
      this.#log.info({ waited_ms: Math.round(performance.now() - this.#since) }, `no longer waiting for ${this.#what}`);
    }
    this.#since = this.#reportedAt = undefined;
  }
}
