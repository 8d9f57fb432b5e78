/** What a command's handler does once its work time is over. */
export type Behaviour =
  | 'succeed'
  | 'reject'
  | 'throw-once'
  | 'throw'
  | 'hang'
  | 'hang-deaf'
  | 'crash'
  /** Throws once, in a handler whose backoff is long enough to be parked. */
  | 'retry-slowly'
  /** Throws `retryLater` once. */
  | 'put-off'
  /** Throws `unavailable` while the dependency is down. */
  | 'call';

/** A command of the bank. */
export interface Banking {
  readonly request: 'open_account' | 'close_account' | 'transfer_money';
  readonly data: {
    readonly account_number: string;
    readonly initial_balance?: string;
    readonly to?: string;
    readonly amount?: string;
  };
  /** Without a key it may reach any worker, which then competes for the account's stream. */
  readonly keyless?: boolean;
  readonly consistency?: 'strong';
}

/**
 * Tells the handler what to do and the checker what to expect. It is a plain command's data, and travels in the
 * `meta_data` of a bank's.
 */
export interface Order {
  readonly key: string;
  /** The command's number in the load. */
  readonly sequence: number;
  readonly behaviour: Behaviour;
  readonly workMs: number;
  /** A unique value to claim, whatever its case. The key is the owner. */
  readonly value?: string;
  readonly banking?: Banking;
  /** Its time is this long after it is first sent. */
  readonly delayMs?: number;
  /** It is no work, but the cancellation of this id. */
  readonly cancels?: string;
}
