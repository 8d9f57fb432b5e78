import { defineProcessManager } from 'behest';
import { DepositMoney, RefundTransfer } from './commands.js';
import { TransferSent } from './events.js';

export const transfers = defineProcessManager('transfers', {
  events: [TransferSent],
  route: (event) => ({ start: event.id }),
  initial: null,
  react(state, { data }, ctx) {
    ctx.send(DepositMoney, { account_number: data.to, amount: data.amount });
    ctx.stop();
    return state;
  },
  refused(state, { command, event }, ctx) {
    if (command !== DepositMoney) throw new Error(`the refund of the transfer ${event.id} was refused`);
    ctx.send(RefundTransfer, { account_number: event.data.account_number, amount: event.data.amount });
    return state;
  },
});
