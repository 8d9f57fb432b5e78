/** A unique value. A list is one value made of several parts, so `['a:b', 'c']` differs from `['a', 'b:c']`. */
export type ClaimValue = string | number | bigint | readonly (string | number | bigint)[];

/** Names one unique value. */
export interface UniqueValue {
  /**
   * What kind of value this is, such as `username`. Values compete when their `field` and `scope` match. It is also the
   * `field` of the error when the value is taken.
   */
  readonly field: string;
  /**
   * The value, or a list of parts that are unique together. Text is compared in Unicode's NFC, and `42` equals `'42'`.
   */
  readonly value: ClaimValue;
  /**
   * True compares the value without regard to letter case, in all of Unicode. For a value with several parts, a list
   * sets this for each part. Use the same setting wherever the field is claimed or released. Default: false.
   */
  readonly ignoreCase?: boolean | readonly boolean[];
  /** Keeps equal values apart, such as the names within each team. Default: one scope for the whole service. */
  readonly scope?: string;
}

/**
 * A value that only one owner may have, as a handler's `unique` step returns it. The claim is provisional while its
 * command runs. It is kept if the command succeeds, and freed otherwise.
 */
export interface Claim extends UniqueValue {
  /**
   * Who gets the value, such as a user's id. An owner may claim its own value again, and its new value for a field
   * frees its old one. Default: the command itself, so no later command can do either.
   */
  readonly owner?: string;
  /** The `detail` of the error when another owner has the value. Default: `has already been taken`. */
  readonly message?: string;
  /** How long the value is kept after the command succeeds, in milliseconds. Default: until it is released. */
  readonly ttlMs?: number;
  /**
   * A further check, for example in a table of your own, which is made while the claim is held. If it returns false,
   * the command is refused as if the value were taken.
   */
  isUnique?(value: ClaimValue, owner: string | undefined): boolean | Promise<boolean>;
}

/** Selects the unique values to release: one value by `field` and `value`, or all values of an `owner`. */
export type ClaimSelector =
  | (UniqueValue & {
      /** Releases the value only if this owner has it. Default: whoever has it. */
      readonly owner?: string;
    })
  | {
      /** The owner whose values are released. */
      readonly owner: string;
      /** Releases only the owner's values for this field. */
      readonly field?: string;
      /** Releases only the owner's values in this scope. */
      readonly scope?: string;
      /** Left out, to select all of the owner's values. */
      readonly value?: never;
    };
