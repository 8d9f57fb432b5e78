import { defineEvent } from 'behest';
import { z } from 'zod';
import { accountNumber as account_number, balance, decimal } from './fields.js';

const standing = z.object({ account_number, balance });
const movement = standing.extend({ amount: decimal });

export const Opened = defineEvent('account_opened', { data: standing });
export const Deposited = defineEvent('money_deposited', { data: movement });
export const Withdrawn = defineEvent('money_withdrawn', { data: movement });
export const TransferSent = defineEvent('transfer_sent', { data: movement.extend({ to: account_number }) });
export const Refunded = defineEvent('transfer_refunded', { data: movement });
export const Overdrawn = defineEvent('account_overdrawn', { data: standing });
export const Closed = defineEvent('account_closed', { data: standing });
