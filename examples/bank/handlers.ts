import { reject } from 'behest';
import Big from 'big.js';
import { Account, type AccountState } from './account.js';
import { CloseAccount, DepositMoney, OpenAccount, RefundTransfer, TransferMoney, WithdrawMoney } from './commands.js';
import { Closed, Deposited, Opened, Overdrawn, Refunded, TransferSent, Withdrawn } from './events.js';

const onAccount = {
  // A command for an account that was never opened is rejected with account_not_found, before `decide`.
  instance: 'existing',
  id: (input: { account_number: string }): string => input.account_number,
  result: ({ balance }: AccountState): { balance: string } => ({ balance }),
  returning: ['version', 'state', 'all'],
} as const;

function checkOpen(account: AccountState): void {
  if (account.closed) throw reject('account_closed', 'the account is closed');
}

function positive(amount: string): Big {
  if (Big(amount).lte(0)) throw reject('invalid_amount', 'the amount must be above 0', { field: 'amount' });
  return Big(amount);
}

function ifOverdrawn(account_number: string, balance: string): ReturnType<typeof Overdrawn>[] {
  return Big(balance).lt(0) ? [Overdrawn({ account_number, balance })] : [];
}

export const handlers = [
  Account.handle(OpenAccount, {
    ...onAccount,
    instance: 'new',
    decide({ account_number, initial_balance }) {
      if (Big(initial_balance).lte(0)) {
        throw reject('invalid_initial_balance', 'the initial balance must be above 0', { field: 'initial_balance' });
      }
      return Opened({ account_number, balance: Big(initial_balance).toFixed() });
    },
  }),

  Account.handle(DepositMoney, {
    ...onAccount,
    decide(input, account) {
      checkOpen(account);
      return Deposited({ ...input, balance: positive(input.amount).plus(account.balance).toFixed() });
    },
  }),

  Account.handle(WithdrawMoney, {
    ...onAccount,
    decide(input, account) {
      checkOpen(account);
      const balance = Big(account.balance).minus(positive(input.amount)).toFixed();
      return [Withdrawn({ ...input, balance }), ...ifOverdrawn(input.account_number, balance)];
    },
  }),

  Account.handle(TransferMoney, {
    ...onAccount,
    decide(input, account) {
      checkOpen(account);
      const balance = Big(account.balance).minus(positive(input.amount)).toFixed();
      return [TransferSent({ ...input, balance }), ...ifOverdrawn(input.account_number, balance)];
    },
  }),

  Account.handle(RefundTransfer, {
    ...onAccount,
    authorize: (_, ctx) => ctx.subscription === 'transfers',
    // Even an account that has closed since takes its money back: there is nowhere else for it to go.
    decide: (input, account) => Refunded({ ...input, balance: positive(input.amount).plus(account.balance).toFixed() }),
  }),

  Account.handle(CloseAccount, {
    ...onAccount,
    decide({ account_number }, account) {
      checkOpen(account);
      return Closed({ account_number, balance: account.balance });
    },
  }),
];
