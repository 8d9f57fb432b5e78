import { defineCommand } from 'behest';
import { z } from 'zod';
import { accountNumber as account_number, balance, decimal } from './fields.js';

// With the account as the key, its commands reach one worker, in order, and find its state cached.
const onAccount = {
  result: z.object({ balance }),
  key: (input: { account_number: string }): string => input.account_number,
};

export const OpenAccount = defineCommand('open_account', {
  input: z.object({ account_number, initial_balance: decimal }),
  ...onAccount,
});

export const DepositMoney = defineCommand('deposit_money', {
  input: z.object({ account_number, amount: decimal }),
  ...onAccount,
});

export const WithdrawMoney = defineCommand('withdraw_money', {
  input: z.object({ account_number, amount: decimal }),
  ...onAccount,
});

export const CloseAccount = defineCommand('close_account', {
  input: z.object({ account_number }),
  ...onAccount,
});

/** Answered once the money has left. The `transfers` process manager then deposits it, or else refunds it. */
export const TransferMoney = defineCommand('transfer_money', {
  input: z.object({ account_number, to: account_number, amount: decimal }),
  ...onAccount,
});

/** Only the process manager may send this, when the other account will not take a transfer. */
export const RefundTransfer = defineCommand('refund_transfer', {
  input: z.object({ account_number, amount: decimal }),
  ...onAccount,
});
