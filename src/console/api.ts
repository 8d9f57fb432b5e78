// What the console's pages ask of its server. It holds types alone, so both sides can import it. Times are in ISO 8601.
//
// Every call is a POST of its input, as JSON, to `api/<query>`, `api/<change>/preview` or `api/<change>/run`. The answer
// is one `Frame` on each line. A page that no longer wants the answer closes the connection, which ends the work.
import type { Finding } from '../operations/doctor/finding.js';
import type { Inspection } from '../operations/inspect.js';
import type { LetterGroup } from '../operations/letter-groups.js';
import type { LetterState } from '../operations/letter-state.js';
import type { LetterSummary, LetterView } from '../operations/letter-view.js';
import type { WaitingStatus } from '../operations/parked/status.js';
import type { ParkedView } from '../operations/parked/view.js';
import type { ReplayPermissions } from '../operations/replay-plan.js';
import type { Sample } from '../operations/samples.js';
import type { ServiceStatus } from '../operations/status.js';
import type { Reason } from '../parking/wait.js';
import type { SubscriptionStatus } from '../sourcing/subscriptions/controls.js';

export type NoInput = Record<never, never>;

export interface WorkProgress {
  /** Such as "reading the dead letters". */
  readonly work: string;
  readonly done: number;
  readonly total: number;
}

/** Each `partial` replaces the one before it. The last frame is a `result` or an `error`. */
export type Frame<Output> =
  | { readonly partial?: Output; readonly progress?: WorkProgress }
  | { readonly result: Output }
  | { readonly error: string };

/** The answer at `api/session`, which needs no server. */
export interface Session {
  readonly namespace: string;
  readonly requests: readonly string[];
  readonly has_tenants: boolean;
  readonly has_events: boolean;
  readonly read_only: boolean;
}

export interface ServerState {
  /** Kafka, Redis or PostgreSQL. One that the service does not use is left out. */
  readonly name: string;
  /** `memory`: under `behest dev`, memory stands in for it. */
  readonly state: 'up' | 'away' | 'memory';
  /** Why it is away. */
  readonly problem?: string;
}

export type { LetterGroup as FailureGroup, LetterState, Sample };

export interface Failures {
  readonly groups: readonly LetterGroup[];
  /** Some groups were left out, to bound the memory. */
  readonly limited: boolean;
  /** What could not be found out, such as what is mended while Redis is away. */
  readonly problems: readonly string[];
}

export interface FailureGroupPage {
  /** Null if no dead letter is in it. */
  readonly group: LetterGroup | null;
  /** At most 50. */
  readonly letters: readonly (LetterSummary & { readonly state: LetterState })[];
  /** The `after` of the next page, or null on the last. */
  readonly next: string | null;
  readonly problems: readonly string[];
}

export interface ParkedSelection {
  readonly request?: string;
  readonly reason?: Reason;
  readonly id?: string;
  readonly tenant?: string;
}

/** What the pages read. A query changes nothing, and a slow one shows partial results, the first within a second. */
export interface Queries {
  /** Asked every few seconds. A server that does not answer within about 4 s is away. */
  servers: { input: NoInput; output: readonly ServerState[] };
  /** A partial result leaves out what a slow server has not told yet. */
  status: { input: NoInput; output: ServiceStatus };
  /** Oldest first, and ending with now. Without `past_ms` it has only that one, and is asked every 2 s. */
  samples: { input: { past_ms?: number }; output: readonly Sample[] };
  doctor: { input: NoInput; output: readonly Finding[] };
  failures: { input: { since?: string }; output: Failures };
  /** Its letters are those that are mended or superseded if `mended` is set, and otherwise the others. */
  failureGroup: {
    input: { group: string; since?: string; mended?: boolean; after?: string };
    output: FailureGroupPage;
  };
  /** Null if there is none at that place. */
  deadLetter: { input: { place: string }; output: (LetterView & { readonly state: LetterState }) | null };
  waiting: { input: NoInput; output: WaitingStatus & { readonly problems: readonly string[] } };
  /** The first `limit` that fit, which is at most 500. */
  parked: {
    input: ParkedSelection & { limit: number };
    output: { readonly commands: readonly ParkedView[]; readonly more: boolean };
  };
  /** `id` is a command's id or a correlation id, and `key` a record key. One of the two is given. */
  commands: { input: { id?: string; key?: string; tenant?: string; since?: string }; output: Inspection };
  subscriptions: { input: NoInput; output: readonly SubscriptionStatus[] };
}

/** The input of each change. A page asks for its preview, and runs it only when the operator has agreed to that. */
export interface Changes {
  /** One dead letter by its place, or a whole group. */
  replay: { place?: string; group?: string; since?: string } & ReplayPermissions;
  runParked: ParkedSelection;
  cancelParked: ParkedSelection;
  pauseRequest: { request: string; reason?: string };
  resumeRequest: { request: string };
  pauseSubscription: { name: string };
  resumeSubscription: { name: string };
}

/** All that a change treats alike. */
export interface Tally {
  /** `skip` if nothing need be done, and `refuse` if it cannot be. */
  readonly action: 'run' | 'reply' | 'cancel' | 'pause' | 'resume' | 'skip' | 'refuse';
  /** These two are set for `skip` and `refuse`. The detail is that of the first. */
  readonly why?: string;
  readonly detail?: string;
  readonly count: number;
  /** The ids or names of the first few. */
  readonly examples: readonly string[];
}

/** What a change would do, has done so far, or did. */
export interface ChangeReport {
  readonly tallies: readonly Tally[];
  /** From a preview, and passed to the run, which then leaves alone whatever has failed or been parked since. */
  readonly scope?: string;
}
