/** The members from `from` up to, but without, `to`, in the order of their bytes. */
export interface Span {
  readonly from: string;
  readonly to: string;
}

/** Sorts after every character of a member. */
export const AFTER_ALL = '\x7f';

export const startingWith = (prefix: string): Span => ({ from: prefix, to: prefix + AFTER_ALL });

/** One atomic call on one set. Its parts are done in the order in which they stand here. */
export interface SetCall {
  /**
   * The call does nothing unless the set has the version `expected`, and leaves it with `next`. A set that has none has
   * the empty one. If it has `next` already, the call ran before and its answer was lost, so it only reads.
   */
  readonly version?: { readonly expected: string; readonly next: string };
  readonly clear?: boolean;
  /** Every member that starts with one of these goes. */
  readonly remove?: readonly string[];
  readonly add?: readonly string[];
  readonly read?: readonly (Span & { readonly limit: number })[];
  readonly count?: readonly Span[];
}

export interface SetAnswer {
  /** What the set has after the call. If that is not the call's `next`, nothing was done, read or counted. */
  readonly version: string;
  readonly read: string[][];
  readonly count: number[];
}

/**
 * Sorted sets of printable ASCII texts that start with a letter, each with a version that is lost or kept with its
 * members. A call waits out an outage, as the ledger's do. A set never expires.
 */
export interface SortedSets {
  /** Why the store will not serve these calls, with the remedy. Undefined if it will. */
  whyUnusable(key: string): Promise<string | undefined>;
  /** `key` has one hash tag. */
  call(key: string, call: SetCall): Promise<SetAnswer>;
}

/** The store's time of day, which all workers share. */
export interface Clock {
  /** Epoch milliseconds. It may be a little behind the store's clock, and is never ahead of it. */
  now(): number;
  /** `listener` is called when the time jumps, as a test's does. Gives the function that ends that. */
  onJump(listener: () => void): () => void;
}
