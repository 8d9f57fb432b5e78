import type { Clock, SortedSets } from './sorted-sets.js';

/** A compare-and-set on one id's record. The empty text stands for no record. */
export interface Swap {
  readonly key: string;
  readonly expected: string;
  /** Empty to only read. */
  readonly next: string;
  readonly lifeMs: number;
  /**
   * It stores an outcome. Such a swap also succeeds when the record is gone, and once one is refused so is every
   * later one in the call: a key's later outcome must not stand while an earlier command runs again.
   */
  readonly settles: boolean;
  /**
   * A store that must split a call keeps that order, and that refusal, only among the settling swaps of one lane.
   * Those without a lane share one.
   */
  readonly lane?: string;
}

/** True if the record is now `next`; otherwise what it is. */
export type Swapped = true | string;

export interface Beat {
  readonly key: string;
  readonly session: string;
  readonly timeoutMs: number;
  /** `renew` does not bring back a session that has expired. */
  readonly action: 'open' | 'renew' | 'close';
  /** An earlier session of the same worker, to end now. Empty if there is none. */
  readonly retired: string;
}

/** A claim with its names digested. */
export interface StoredClaim {
  /** Of the scope, field and value. */
  readonly id: string;
  /** Of the scope and field, always `SLOT_LENGTH` long. An owner's new values in a slot replace its old ones. */
  readonly slot: string;
  readonly owner: string;
  /** Names the list of the owner's values. Empty when the owner is the command, which needs none. */
  readonly index: string;
  /** Digits. Empty to keep it for good. */
  readonly ttlMs: string;
}

export const SLOT_LENGTH = 16;

export type KeptValue = Pick<StoredClaim, 'id' | 'slot' | 'owner' | 'index'>;

/**
 * Calls on the unique values of one `space`, a namespace and tenant. A `hold` is one reservation's provisional claims:
 * it locks each value, and each of its owners' slots, until it is finished.
 */
export interface ClaimCalls {
  /**
   * Unlocks what the hold had, then locks all of `claims` or none. `rivals` are the holds in the way; when there are
   * none, `taken` has the places in `claims` of the values that other owners have.
   */
  take: { ask: { hold: string; claims: readonly StoredClaim[] }; answer: ClaimConflicts };
  /** As `take`, but keeps the values at once, beside their owners' others. */
  add: { ask: { claims: readonly StoredClaim[] }; answer: ClaimConflicts };
  /** Sets the values that the hold frees if it is kept. */
  stage: { ask: { hold: string; values: readonly KeptValue[] }; answer: unknown };
  /** Ends a hold. Does nothing if there is none. */
  finish: { ask: { hold: string; keep: boolean }; answer: unknown };
  /** The kept values among `ids`, and those that `index` lists and `owner` still has. */
  find: {
    ask: { ids: readonly string[]; index: string; owner: string };
    answer: (readonly [id: string, slot: string, owner: string])[];
  };
  /** Frees each value that its owner still has. */
  drop: { ask: { values: readonly KeptValue[] }; answer: unknown };
}

export type ClaimConflicts = readonly [rivals: string[], taken: number[]];

/**
 * The answer to a call that cannot run until an operator has acted, and must be made again. To a `take` or an `add`
 * it reads as a rival that nobody can clear away.
 */
export const NOT_YET: ClaimConflicts = [[''], []];

export type ClaimCall = {
  [Op in keyof ClaimCalls]: { readonly op: Op; readonly space: string } & ClaimCalls[Op]['ask'];
}[keyof ClaimCalls];

/**
 * What the ledger needs of Redis. Each call is atomic, runs its items in order, and is safe to repeat. Once connected,
 * a call waits out an outage instead of failing. Lifetimes follow the store's clock.
 */
export interface LedgerStore {
  /** Rejects, naming the cause, if the store cannot be reached. */
  connect(): Promise<void>;
  /** False while calls fail. */
  readonly reachable: boolean;
  /** For people: why calls wait. */
  readonly problems?: readonly string[];
  /**
   * Starts to watch for lost data, in a store that can lose any. `notes` are the `note`s that earlier workers left
   * outside it. Rejects, naming the cause, if the store does not keep what it is given.
   */
  watch?(notes: readonly string[]): Promise<void>;
  /** Proof of how far the store had come, to be kept outside it. */
  readonly note?: string;
  /** For people: that the store has lost data, from when that is noticed until an operator clears it. */
  readonly loss?: string;
  readonly sets: SortedSets;
  /** It is set once `connect` has resolved. */
  readonly clock: Clock;
  swap(swaps: readonly Swap[]): Promise<Swapped[]>;
  /**
   * Gives the sessions that live. One expires a timeout after its last beat, unless nobody at all has beaten for half
   * of that, and for well over the caller's usual pause: the store was then away, and the session gets a whole timeout
   * to come back.
   */
  beat(beat: Beat): Promise<string[]>;
  /** Gives each call's answer, which may be `NOT_YET`. The calls of one hold must all be made on one store, but for `finish`. */
  claims(calls: readonly ClaimCall[]): Promise<unknown[]>;
  /** Rejects what is still waiting. */
  close(): Promise<void>;
}
