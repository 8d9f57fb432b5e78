export interface BankEvent {
  readonly stream: string;
  readonly version: number;
  readonly type: string;
  readonly data: {
    readonly account_number: string;
    readonly balance: string;
    readonly amount?: string;
    readonly to?: string;
  };
  /** The id of the command that made it. */
  readonly cause: string;
  /** The record that began it all. A transfer shares it with its deposit or refund. */
  readonly delivery: string;
}

/** The projections' rows. */
export interface Tables {
  readonly accounts: readonly { readonly account_number: string; readonly balance: string; readonly state: string }[];
  readonly counts: readonly { readonly stream: string; readonly count: number }[];
}

/** What PostgreSQL holds at the end of a run of the bank. */
export interface Books {
  /** In the order of their positions. */
  readonly events: readonly BankEvent[];
  /** As the faults left them. */
  readonly live: Tables;
  /** After a reset. */
  readonly rebuilt: Tables;
}
