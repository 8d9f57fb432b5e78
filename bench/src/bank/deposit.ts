/** Amounts are whole cents. */
export type Deposit = {
  /** Counts from 0 within a run, so that its event can be checked off. */
  readonly serial: number;
  readonly account: string;
  readonly amount: number;
};

/** The data of a deposit's event. */
export type Deposited = Deposit & { readonly balance: number };

export type Account = { readonly balance: number };

export const ACCOUNTS: readonly string[] = Array.from({ length: 1000 }, (_, index) => String(100_000 + index));

/** The accounts take turns. */
export function depositAt(serial: number, accounts: readonly string[] = ACCOUNTS): Deposit {
  return { serial, account: accounts[serial % accounts.length] ?? '', amount: 100 + (serial % 997) };
}

/** The one rule that both contenders apply. */
export function decide(deposit: Deposit, { balance }: Account): Deposited {
  return { ...deposit, balance: balance + deposit.amount };
}

export function evolve({ balance }: Account, { data }: { readonly data: Deposited }): Account {
  return { balance: balance + data.amount };
}
