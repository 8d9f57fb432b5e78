import type { ParkedEntry } from '../../parking/entry.js';
import { isTimed } from '../../parking/lines.js';
import type { Reason } from '../../parking/wait.js';
import { timeText } from '../time-text.js';

export interface WaitView {
  readonly reason: Reason;
  /** When it was last parked. */
  readonly since: string;
  /** Null unless it waits for a time. */
  readonly until: string | null;
}

export function waitOf({ reason, parkedAt, time }: ParkedEntry): WaitView {
  return { reason, since: timeText(parkedAt), until: isTimed(reason) ? timeText(time) : null };
}
