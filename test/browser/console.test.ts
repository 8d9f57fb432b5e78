// A night on call, in Chromium and against real servers. These tests build on each other.
import type { Page } from 'playwright-core';
import { beforeAll, describe, expect, test } from 'vitest';
import { at } from '../parking/support.js';
import { suiteDatabase } from '../support/postgres.js';
import { proxyRedis } from '../support/redis-proxy.js';
import { serve } from '../support/service.js';
import { expectFitForAll, newTab, shows, startConsole } from './browser.js';
import { done, faults, spec } from './service.mjs';

const MARKUP = '<img src=x onerror=alert(1)></pre><b id="injected">';
const ODD_ID = `${MARKUP}#?&%\u202etxt.exe`;
const [CARD, BEARER] = ['4111-1111-1111-1111', 's3cret-bearer-token'];
const PAYMENTS = 60;

const databaseUrl = suiteDatabase();
const app = serve('servers', spec, { databaseUrl });
const env = { DOMAIN: app.address.domain, DATABASE_URL: databaseUrl, BEHEST_LOG_LEVEL: 'error' };
let served: Awaited<ReturnType<typeof startConsole>>;
let page: Page;

const send = (request: string, id: string, data = {}, more = {}, key = id) =>
  app.post(app.envelope(request, { id, data, authentication_bearer: BEARER, ...more }), { key });
const go = (view: string, tab = page) => tab.evaluate(`location.hash = ${JSON.stringify(`#/${view}`)}`);
const press = (name: string | RegExp, tab = page) => tab.getByRole('button', { name }).click();
const follow = (name: string | RegExp) => page.getByRole('link', { name }).first().click();
const changesLogged = () =>
  served.running.stderr.match(/^.*change in the console has ended.*$/gm)?.map(JSON.parse) ?? [];

/** Agrees to the open dialog's change, once its preview says `would`, and closes it when it is done. */
async function agree(would: string): Promise<void> {
  await shows(page, would, 'dialog');
  await page.locator('dialog [type=submit]').click();
  await shows(page, 'Done', 'dialog');
  await press('Close');
}

beforeAll(async () => {
  served = await startConsole(env);
  page = await newTab(served.address);
});

describe('a service to which nothing has happened', () => {
  test.each([
    ['overview', '', /Healthy.*Workers 1 .*checks passed/],
    ['failures', 'failures', 'No failures'],
    ['parked', 'parked', /Nothing is parked.*yearly sends remind.*-01-01 03:00:00 UTC/],
    ['commands', 'commands?id=nobody', 'Nothing was found'],
    ['subscriptions', 'subscriptions', 'No subscriptions'],
  ])('says so on the page %s', async (name, view, text) => {
    await go(view);
    await shows(page, text);
    await expectFitForAll(page, `empty-${name}`);
  });
});

describe('a service in trouble', () => {
  /** All that the console's server has sent to the browser. */
  let received = '';

  beforeAll(async () => {
    await page.exposeFunction('noteReceived', (text: string) => {
      received += text;
    });
    await page.evaluate(`{
      const { parse } = JSON;
      JSON.parse = (text, reviver) => (noteReceived(text), parse(text, reviver));
    }`);
    for (let n = 0; n < PAYMENTS; n++) await send('pay', `pay-${n}`, { card: CARD }, {}, 'one-account');
    await send('refund', ODD_ID, { note: MARKUP, card: CARD }, {}, 'odd');
    await send('ship', 'ship-1');
    await send('order', 'order-1', { note: 'tea' }, { correlation_id: 'checkout-1' }, 'basket 7');
    for (const id of ['soon', 'never', 'other']) await send('remind', id, { card: CARD }, at(Date.now() + 3_600_000));
    await Promise.all([app.deadLetterOf(`pay-${PAYMENTS - 1}`), app.deadLetterOf('refund'), app.repliesTo('order-1')]);
  });

  test('the overview names what is wrong, and charts the traffic', async () => {
    await go('');
    await shows(page, /2 problems.*the warehouse is closed/);
    await shows(page, /mailer has stopped.*Parked 4 .*Dead letters 61 .*Received \d.*Waiting \d/);
    await shows(page, /Replication: .*Use a replication factor of 3/);
    await expectFitForAll(page, 'overview');
  });

  test('failures are grouped, and a group opens to its commands and stacks', async () => {
    await go('failures');
    await shows(page, /61 dead letters with 2 causes/);
    await expectFitForAll(page, 'failures');
    await follow('pay');
    await shows(page, /service\.mjs:\d+.*Open 60 .*Next page/);
    expect(await page.locator('tbody tr').count()).toBe(50);
    await expectFitForAll(page, 'group');
    await follow('Next page');
    await expect.poll(() => page.locator('tbody tr').count()).toBe(10);
  });

  test("a sender's text stays text, also in addresses", async () => {
    await go('failures?filter=refund');
    await follow('refund');
    await follow(/injected/);
    await shows(page, `no refund for ${MARKUP}`);
    await expectFitForAll(page, 'letter');
    await follow('Show timeline');
    await shows(page, `refund Failed ${MARKUP}#?&%\\u202etxt.exe`);
    await shows(page, /2 attempts Dead letter .*Reply 500/);
    expect(await page.locator('#injected, main img').count()).toBe(0);
  });

  test('a shared address has no token, and opens its view for whoever then gives one', async () => {
    await go('failures?filter=pay&period=24h');
    expect(page.url()).not.toContain(served.token);
    const colleague = await newTab(page.url());
    for (const [given, answer] of [
      ['wrong', 'does not accept that token'],
      [served.address, '60 dead letters with 1 cause'],
    ]) {
      await colleague.getByLabel('Address or token').fill(given);
      await colleague.keyboard.press('Enter');
      await shows(colleague, answer);
      if (given === 'wrong') await expectFitForAll(colleague, 'sign-in');
    }
    await colleague.reload();
    await shows(colleague, '60 dead letters with 1 cause');
    await colleague.close();
  });

  test('a server that is away is named, the rest works, and the page mends itself', async () => {
    const redis = await proxyRedis();
    const other = await startConsole({ ...env, REDIS_URL: redis.url }, ['--read-only']);
    const tab = await newTab(other.address);
    await shows(tab, 'Parked 4');
    redis.away = true;
    redis.cut();
    await shows(tab, /Redis is away.*Workers 1 .*Parked – not known/);
    await expectFitForAll(tab, 'away');
    await go('failures', tab);
    await shows(tab, /Redis is away.*61 dead letters/);
    await go('parked/commands', tab);
    await shows(tab, 'Try again');
    redis.away = false;
    await shows(tab, /^(?!.*away).*soon/);

    await shows(tab, 'Read-only', 'header');
    expect(await tab.locator('main button:visible').allInnerTexts()).toEqual(['Refresh']);
    other.running.child.kill('SIGTERM');
    await shows(tab, 'What you see may be out of date');
    await tab.close();
  });

  test('a search that takes long can be stopped, and started again', async () => {
    await page.route('**/api/failures', () => {});
    await go('failures');
    const abandoned = page.waitForEvent('requestfailed', (request) => request.url().endsWith('/failures'));
    await press('Stop');
    await abandoned;
    await page.unrouteAll();
    await press('Search again');
    await shows(page, /61 dead letters with 2 causes(?! so far)/);
  });

  test('by keyboard alone, a replay is previewed, declined without effect, and then carried out', async () => {
    faults.gateway = false;
    const replayAll = page.getByRole('button', { name: /^Replay all: pay/ });
    const hasFocus = () => replayAll.evaluate((button) => button.matches(':focus'));
    for (let tabs = 0; tabs < 30 && !(await hasFocus()); tabs++) await page.keyboard.press('Tab');
    await page.keyboard.press('Enter');
    await shows(page, '60 commands would run', 'dialog');
    await expectFitForAll(page, 'preview');
    await page.keyboard.press('Escape');
    await page.locator('dialog').waitFor({ state: 'detached' });
    expect([await hasFocus(), changesLogged(), done.filter((id) => id.startsWith('pay'))]).toEqual([true, [], []]);

    await page.keyboard.press('Enter');
    await shows(page, 'Replay 60 commands', 'dialog');
    await page.keyboard.press('Tab');
    await page.keyboard.press('Enter');
    await shows(page, /Done.*60 commands handed to the workers/, 'dialog');
    await expectFitForAll(page, 'replayed');
    const inOrder = Array.from({ length: PAYMENTS }, (_, n) => `pay-${n}`);
    await expect.poll(() => done.filter((id) => id.startsWith('pay'))).toEqual(inOrder);
    await app.repliesTo(`pay-${PAYMENTS - 1}`, 2);
    await page.keyboard.press('Enter');
    await shows(page, /1 dead letter with 1 cause.*Mended.*pay .* 60 /);
    await expectFitForAll(page, 'mended');
    expect(changesLogged()).toMatchObject([{ change: 'replay', counts: { run: 60 } }]);
  });

  test('a command past its ttl is replayed only when that is allowed', async () => {
    await send('remind', 'late', {}, { ttl: 1, timestamp: Date.now() - 3_600_000, reply_to: undefined });
    const { raw } = await app.deadLetterOf('"late"');
    await go(`failures/letter?place=${raw.partition}:${raw.offset}`);
    await press(/^Replay/);
    await shows(page, '1 command would be refused It is past its ttl.', 'dialog');
    expect(await page.locator('dialog [type=submit]').isDisabled()).toBe(true);
    await page.getByLabel('Run commands that are past their ttl').check();
    await agree('1 command would run');
    await shows(page, 'State Mended');
    expect(done).toContain('late');
  });

  test('a parked command is run now, another is cancelled, and the third is left alone', async () => {
    await go('parked');
    await shows(page, /remind Delayed 3 .*in \d+ (min|h).*ship Unavailable/);
    await expectFitForAll(page, 'parked');
    await follow('remind');
    await shows(page, 'soon');
    await expectFitForAll(page, 'parked-commands');
    await press('Run now: soon');
    await agree('1 command would run');
    await press('Cancel: never');
    await agree('1 command would be cancelled');
    const statuses = await Promise.all(['soon', 'never'].map(async (id) => (await app.repliesTo(id))[0].json.response));
    expect([statuses, done.includes('other')]).toEqual([[201, 410], false]);
  });

  test('a request is paused with a reason, and resumed', async () => {
    await go('parked');
    await page.getByLabel('Request to pause').selectOption('pay');
    await press('Pause: pay');
    await page.getByLabel(/^Reason/).fill('waiting for the bank');
    await agree('1 request would be paused');
    await shows(page, 'pay waiting for the bank Paused');
    await press('Resume: pay');
    await agree('1 request would be resumed');
    await shows(page, /^(?!.*waiting for the bank)/);
  });

  test('a command is found by id, correlation id and key, with what it caused', async () => {
    for (const [by, text] of [
      ['id', 'order-1'],
      ['id', 'checkout-1'],
      ['key', 'basket 7'],
    ]) {
      await go('subscriptions');
      await shows(page, 'mailer');
      await page.keyboard.press('/');
      await page.locator('main input:focus').waitFor();
      await page.keyboard.type(text);
      await page.getByLabel('Find by').selectOption(by);
      await press('Find');
      await shows(page, /order Done order-1 .*Received.*added event 1 of tally-tea.*Reply 201 {"total":1}/);
      await shows(page, /^remind Done/, '.timeline ol ol li:has(.command)');
    }
    await expectFitForAll(page, 'commands');
  });

  test('a subscription that has stopped shows its error, and is resumed and paused', async () => {
    await go('subscriptions');
    await shows(page, /mailer .*the mail server said no.*Stopped 0 1/);
    await expectFitForAll(page, 'subscriptions');
    faults.mailer = false;
    await press('Resume: mailer');
    await agree('1 subscription would be resumed');
    await shows(page, 'mailer Running 1 0');
    await press('Pause: mailer');
    await agree('1 subscription would be paused');
    await shows(page, 'mailer Paused');
  });

  test('no bearer or sensitive field has reached the browser, and every change was logged', async () => {
    expect(received).toContain('"card":"[redacted]"');
    for (const secret of [CARD, BEARER]) expect(received).not.toContain(secret);
    await expect
      .poll(() => changesLogged().map(({ change }) => change))
      .toEqual([
        ...['replay', 'replay', 'runParked', 'cancelParked'],
        ...['pauseRequest', 'resumeRequest', 'resumeSubscription', 'pauseSubscription'],
      ]);
    expect(served.running.stderr).not.toContain(served.token);
  });

  test('a chosen theme outlasts a reload', async () => {
    await press('Dark theme');
    await page.reload();
    await shows(page, 'Light theme', 'header');
    expect(await page.evaluate('getComputedStyle(document.body).colorScheme')).toBe('dark');
  });
});
