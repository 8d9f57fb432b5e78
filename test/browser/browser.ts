// Chromium, and `behest console` as a user starts it.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import axe from 'axe-core';
import { type Browser, chromium, type Page } from 'playwright-core';
import { afterAll, afterEach, beforeAll, expect } from 'vitest';
import { ensureProgram } from '../../scripts/stack/programs.js';
import { ROOT, startBehest } from '../cli/behest.js';
import { PATIENCE_MS, until } from '../support/service.js';

const MODULE = fileURLToPath(new URL('service.mjs', import.meta.url));
const PICTURES = join(ROOT, '.stack/screenshots');
const WIDE = { width: 1280, height: 800 };
const PHONE = { width: 360, height: 740 };

let browser: Browser;
/** Errors that pages threw, breaches of the policy, and requests to anywhere but the console. */
const complaints: string[] = [];

beforeAll(async () => {
  browser = await chromium.launch({ executablePath: await ensureProgram('chromium') });
  mkdirSync(PICTURES, { recursive: true });
}, 600_000);
afterAll(() => browser?.close());
afterEach(() => expect(complaints.splice(0)).toEqual([]));

export async function startConsole(env: object, flags: string[] = []) {
  const running = startBehest(['console', MODULE, ...flags], {
    env: { BEHEST_CONNECT_TIMEOUT_MS: String(PATIENCE_MS), ...env },
  });
  await until(() => running.stdout.includes('\n') || running.child.exitCode !== null);
  expect(running.stdout, running.stderr).toContain('#token=');
  const address: string = JSON.parse(running.stdout).url;
  const [url, token] = address.split('#token=');
  return { running, address, url, token };
}

/** A tab of a browser that has never seen the console. */
export async function newTab(address: string): Promise<Page> {
  const page = await (await browser.newContext({ viewport: WIDE, reducedMotion: 'reduce' })).newPage();
  page.setDefaultTimeout(PATIENCE_MS);
  page.on('pageerror', (error) => complaints.push(String(error)));
  // A test that provokes a refusal sees it on the page.
  page.on('console', (line) => {
    if (/error|warning/.test(line.type()) && !line.text().startsWith('Failed to load')) complaints.push(line.text());
  });
  page.on('request', (request) => request.url().startsWith(new URL(address).origin) || complaints.push(request.url()));
  await page.goto(address);
  return page;
}

/** Waits until an element's text has `text`, and shows what it has instead if it never does. */
export function shows(page: Page, text: string | RegExp, within = 'main'): Promise<void> {
  const read = async () => (await page.locator(within).allInnerTexts()).join('\n').replace(/\s+/g, ' ');
  return expect.poll(read, { interval: 100 }).toMatch(text);
}

/**
 * Checks the view with axe, wide in the light theme and at a phone's width in the dark one, where it must not scroll
 * sideways. It leaves a picture of each for people to look at.
 */
export async function expectFitForAll(page: Page, name: string): Promise<void> {
  await page.evaluate(`typeof axe === 'undefined' && (() => { ${axe.source} })()`);
  for (const [theme, size] of [
    ['dark', PHONE],
    ['light', WIDE],
  ] as const) {
    await page.setViewportSize(size);
    await page.emulateMedia({ colorScheme: theme });
    await page.locator(`html[data-theme=${theme}]`).waitFor();
    const { violations } = await page.evaluate('axe.run({ preload: false, resultTypes: ["violations"] })');
    const found = violations.flatMap(({ id, nodes }) =>
      nodes.map((node) => `${id}: ${node.html} ${node.failureSummary}`),
    );
    expect.soft(found, `${name}, ${theme}`).toEqual([]);
    expect.soft(await page.evaluate('document.documentElement.scrollWidth'), `${name}, ${theme}`).toBe(size.width);
    await page.screenshot({ path: join(PICTURES, `${name}-${theme}.png`) });
  }
}
