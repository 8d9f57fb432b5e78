import type { Awaitable } from '../definition/validation.js';
import type { Commit, Committed } from '../event-store/port.js';

/** A command that `ctx.send` has queued. */
export interface FollowUp {
  readonly id: string;
  readonly isDelayed: boolean;
  readonly request: string;
  readonly topic: string;
  readonly key: Awaitable<string | null>;
  readonly value: string;
  readonly hasBearer: boolean;
}

/** What one attempt of a durable handler has prepared and not committed: events, or an open transaction. */
export interface PendingChange {
  /** It was cut off by an outage, so the attempt says nothing about the command. */
  readonly broken: boolean;
  /** After a timeout: whether the time went on waiting for a server that has fallen silent. */
  metSilence?(): Promise<boolean>;
  /** The reply's data, if the sender may ask for other than the result. */
  present?(result: unknown): unknown;
  /**
   * Commits the outcome, with what was prepared if `keep`. A conflict means that the attempt rested on an old state
   * or was cut off, and must be made again. It throws if the database refuses what was prepared.
   */
  commit(commit: Commit, keep: boolean): Promise<Committed>;
  /** Keeps what was prepared out of the commit, even if the command succeeds. */
  discard(): void;
  /** Lets go of its locks. Does nothing if it has. */
  abandon(): void;
}

/** What commits in PostgreSQL together with a durable command's outcome. */
export interface Effects {
  readonly change: PendingChange | undefined;
  readonly followUps: readonly FollowUp[];
}
