import { assertCorrelated, scenario, startTestService, type TestService } from 'behest/testing';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { Account } from '../../examples/bank/account.js';
import {
  CloseAccount,
  DepositMoney,
  OpenAccount,
  RefundTransfer,
  TransferMoney,
  WithdrawMoney,
} from '../../examples/bank/commands.js';
import { Closed, Deposited, Opened, Overdrawn, Refunded, TransferSent, Withdrawn } from '../../examples/bank/events.js';
import { GetAccount, ListAccounts } from '../../examples/bank/queries.js';
import service from '../../examples/bank/service.js';
import { suiteDatabase } from '../support/postgres.js';
import { redisUrl, PATIENCE_MS as timeoutMs } from '../support/service.js';

const account_number = '123-456';
const to = '654-321';
const none = scenario(service, { timeoutMs });
const opened = none.given(Account, account_number, [Opened({ account_number, balance: '100' })]);
const closed = opened.givenCommand(CloseAccount, { account_number });

describe('open_account', () => {
  test('opens an account', () =>
    none
      .when(OpenAccount, { account_number, initial_balance: '100.50' })
      .thenEvents([Opened({ account_number, balance: '100.5' })])
      .thenResult({ balance: '100.5' }));

  test.each(['0', '-0.01'])('rejects the balance %s', (initial_balance) =>
    none.when(OpenAccount, { account_number, initial_balance }).thenError('invalid_initial_balance'),
  );

  test('rejects an account that exists, open or closed', async () => {
    for (const before of [opened, closed])
      await before.when(OpenAccount, { account_number, initial_balance: '1' }).thenError('account_already_exists');
  });

  test('reports a wrong number and an amount that is not text together', () =>
    none.when(OpenAccount, { account_number: '123456', initial_balance: 0.1 }).thenErrors([
      { field: 'account_number', detail: 'must look like 123-456' },
      { field: 'initial_balance', detail: 'must be a decimal number as text, such as "50.23"' },
    ]));

  test('is not the only check of the number: events have it too', async () => {
    const wrong = none.given(Account, '1', [Opened({ account_number: '1', balance: '1' })]);
    await expect(wrong.when(CloseAccount, { account_number }).thenFailure()).rejects.toThrow('must look like 123-456');
  });
});

describe('deposit_money', () => {
  test('adds exactly', () =>
    opened
      .givenCommand(DepositMoney, { account_number, amount: '0.1' })
      .when(DepositMoney, { account_number, amount: '0.2' })
      .thenEvents([Deposited({ account_number, amount: '0.2', balance: '100.3' })])
      .thenResult({ balance: '100.3' }));

  test('takes a balance past the largest amount', () =>
    opened
      .when(DepositMoney, { account_number, amount: '9'.repeat(30) })
      .thenResult({ balance: `${10n ** 30n + 99n}` }));
});

describe('withdraw_money', () => {
  test('may empty the account without overdrawing it', () =>
    opened
      .when(WithdrawMoney, { account_number, amount: '100' })
      .thenEvents([Withdrawn({ account_number, amount: '100', balance: '0' })])
      .thenResult({ balance: '0' }));

  test('overdraws it below 0', () =>
    opened
      .givenCommand(DepositMoney, { account_number, amount: '50.23' })
      .when(WithdrawMoney, { account_number, amount: '200' })
      .thenEvents([
        Withdrawn({ account_number, amount: '200', balance: '-49.77' }),
        Overdrawn({ account_number, balance: '-49.77' }),
      ])
      .thenState(Account, account_number, { balance: '-49.77', closed: false }));
});

describe('close_account', () => {
  test('closes the account', () =>
    opened
      .when(CloseAccount, { account_number })
      .thenEvents([Closed({ account_number, balance: '100' })])
      .thenResult({ balance: '100' })
      .thenState(Account, account_number, { balance: '100', closed: true }));
});

describe.each([DepositMoney, WithdrawMoney, TransferMoney, CloseAccount])('$name rejects', (command) => {
  const input = { account_number, to, amount: '1' };
  test('an account that was never opened', () => none.when(command, input).thenError('account_not_found'));
  test('a closed account', () => closed.when(command, input).thenError('account_closed'));
  if (command === CloseAccount) return;
  test.each(['0', '-5'])('the amount %s', (amount) =>
    opened.when(command, { ...input, amount }).thenError('invalid_amount'),
  );
});

describe('transfer_money', () => {
  let bank: TestService;
  beforeAll(async () => {
    bank = await startTestService(service, { timeoutMs });
  });
  beforeEach(async () => {
    await bank.reset();
    await bank.dispatch(OpenAccount, { account_number, initial_balance: '100' });
  });
  afterAll(() => bank.stop());

  const balances = async () => {
    await bank.caughtUp();
    return Promise.all([account_number, to].map(async (id) => (await bank.stateOf(Account, id)).balance));
  };

  test('overdraws as a withdrawal does', () =>
    opened
      .when(TransferMoney, { account_number, to, amount: '101' })
      .thenEvents([
        TransferSent({ account_number, to, amount: '101', balance: '-1' }),
        Overdrawn({ account_number, balance: '-1' }),
      ])
      .thenResult({ balance: '-1' }));

  test('deposits in the other account', async () => {
    await bank.dispatch(OpenAccount, { account_number: to, initial_balance: '1' });
    await bank.dispatch(TransferMoney, { account_number, to, amount: '30.5' });
    assertCorrelated(await bank.waitForEvent(TransferSent), await bank.waitForEvent(Deposited));
    expect(await balances()).toEqual(['69.5', '31.5']);
  });

  test('refunds when the other account does not exist', async () => {
    await bank.dispatch(TransferMoney, { account_number, to, amount: '30' });
    assertCorrelated(await bank.waitForEvent(TransferSent), await bank.waitForEvent(Refunded));
    expect(await balances()).toEqual(['100', '0']);
  });

  test('refunds nothing at the word of another sender', async () => {
    const reply = await bank.dispatch(RefundTransfer, { account_number, amount: '1000000' });
    expect(reply.status).toBe(403);
    expect(await balances()).toEqual(['100', '0']);
  });

  test('refunds when the other account is closed, even if this one has closed since', async () => {
    await bank.worker.subscriptions().pause('transfers');
    await bank.dispatch(OpenAccount, { account_number: to, initial_balance: '1' });
    await bank.dispatch(TransferMoney, { account_number, to, amount: '30' });
    for (const id of [to, account_number]) await bank.dispatch(CloseAccount, { account_number: id });
    await bank.worker.subscriptions().resume('transfers');
    expect(await balances()).toEqual(['100', '1']);
  });
});

describe('the queries', () => {
  const databaseUrl = suiteDatabase();

  test('get one account, and list by state or by a range of balances', async ({ onTestFinished }) => {
    const servers = { stores: 'real', databaseUrl, redisUrl: redisUrl(), connectTimeoutMs: timeoutMs };
    const { facade, caughtUp, stop } = await startTestService(service, { ...servers, timeoutMs });
    onTestFinished(stop);
    const bank = facade({ OpenAccount, CloseAccount, TransferMoney, GetAccount, ListAccounts });
    for (const [index, initial_balance] of ['9', '10.5', '100'].entries())
      await bank.OpenAccount({ account_number: `000-00${index}`, initial_balance });
    await bank.CloseAccount({ account_number: '000-001' });
    await bank.TransferMoney({ account_number: '000-002', to: '000-000', amount: '0.25' });
    await bank.TransferMoney({ account_number: '000-002', to: '000-001', amount: '7' });
    await caughtUp();

    const listed = async (...asked) => (await bank.ListAccounts(...asked)).result.map((row) => row.balance);
    expect(await listed({})).toEqual(['9.25', '10.5', '99.75']);
    expect(await listed({ state: 'open' })).toEqual(['9.25', '99.75']);
    expect(await listed({ min_balance: '10', max_balance: '99.75' })).toEqual(['10.5', '99.75']);
    expect(await listed({}, { limit: 1, offset: 1 })).toEqual(['10.5']);
    expect((await bank.GetAccount({ account_number: '000-001' })).result).toEqual({
      account_number: '000-001',
      balance: '10.5',
      state: 'closed',
    });
    expect(await bank.GetAccount({ account_number })).toEqual({ ok: true, result: null });
  });
});
