/** Why a command waits. Operators see these words. */
export type Reason =
  /** For its `runAt`. */
  | 'delayed'
  /** Between attempts. */
  | 'retry'
  /** It threw `retryLater`. */
  | 'later'
  /** For the answer to its `ctx.request`. */
  | 'request'
  /** For its handler's dependency to come back. */
  | 'unavailable'
  | 'limit'
  | 'paused'
  /** Behind an earlier command of its key. */
  | 'key'
  /** For a parked command that holds a unique value which it claims. */
  | 'rival'
  /** It is another delivery of a parked command, and waits to tell its own reply address the outcome. */
  | 'duplicate'
  /** It has ended, and its reply topic has no leader. */
  | 'reply';

export interface Wait {
  readonly reason: Reason;
  /** How long it is expected to last. From `PARK_FROM_MS` on it is parked, if it can be. */
  readonly ms: number;
  /** Tells apart the lines of one request and reason, such as those of a limit's values. `BY_LENGTH` characters of base64url. */
  readonly by?: string;
  /** The id digest of the parked command whose end it waits for. */
  readonly endOf?: string;
}

/** Parking costs a write and a read, so a shorter wait is spent in memory. */
export const PARK_FROM_MS = 1000;

export const BY_LENGTH = 11;

/** The `by` of the commands that have met an outage themselves. The others are probed first. */
export const TRIED = 'tried------';

/** The parked commands of one request that wait for the same gate, first come first served. */
export interface Line {
  readonly reason: 'unavailable' | 'limit' | 'paused';
  readonly request: string;
  /** Empty if their waits had none. */
  readonly by: string;
}

export interface Room {
  /** How many more of the line to bring back now. Each of them must still pass the gate. */
  readonly count: number;
  /** When to ask again, unless one of the line's commands ends sooner. */
  readonly againMs: number;
}

/** What the owner of a partition asks about each line that it has. */
export interface LineGate {
  /** `returned` of this partition's line have been brought back, and have not yet ended or been parked again. */
  roomIn(line: Line, returned: number): Room | Promise<Room>;
}
