import type { Keys } from '../../ledger/keys.js';
import type { StateStore } from './shared-state.js';

/** One worker's way to the others of its group. */
export interface Group {
  readonly store: StateStore;
  readonly keys: Keys;
  /** This worker's session at present. */
  session(): string;
  /** False is certain; true may be a second old. */
  lives(session: string): Promise<boolean>;
}

/** A gate's "not now". */
export interface Refusal {
  /** When to ask again. From `PARK_FROM_MS` on, the command is better parked. */
  readonly ms: number;
  /** How long it will probably last, for a caller who will not wait. */
  readonly expectedMs: number;
}

/** For a call that nobody waits for. It fails only when the store has been closed. */
export function unawaited(call: Promise<unknown>): void {
  call.catch(() => {});
}
