// Makes docs/console.png, which the README shows: one order of examples/shop in the console, on servers of its own.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { buildDist } from './build/dist.js';
import { runScript } from './foreground.js';
import { root } from './stack/paths.js';
import { ensureProgram } from './stack/programs.js';
import { openStack } from './stack/stack.js';

const PICTURE = join(root, 'docs/console.png');
const PATIENCE_MS = 120_000;

async function photograph(address: string, order: string): Promise<void> {
  const browser = await chromium.launch({ executablePath: await ensureProgram('chromium') });
  try {
    const page = await browser.newPage({ viewport: { width: 1200, height: 780 }, deviceScaleFactor: 2 });
    page.setDefaultTimeout(PATIENCE_MS);
    await page.goto(address);
    // The card is charged after the order has been placed, and ends as a dead letter.
    await page.getByRole('link', { name: 'Commands' }).click();
    await page.getByRole('textbox').fill(`checkout-${order}`);
    const giveUpAt = Date.now() + PATIENCE_MS;
    while ((await page.getByText('Reply 500').count()) === 0) {
      if (Date.now() > giveUpAt) throw new Error(`The charge of the order ${order} has not failed, as it should.`);
      await page.getByRole('button', { name: 'Find' }).click();
      await page.waitForTimeout(1000);
      await page.locator('.searching').waitFor({ state: 'detached' });
    }
    await page.getByRole('heading', { level: 1 }).click();
    await page.screenshot({ path: PICTURE });
  } finally {
    await browser.close();
  }
}

async function withConsole(work: (address: string) => Promise<void>): Promise<void> {
  const args = [join(root, 'dist/cli/main.js'), 'console', join(root, 'examples/shop/orders.ts')];
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  try {
    const [line] = await once(child.stdout, 'data', { signal: AbortSignal.timeout(PATIENCE_MS) });
    await work((JSON.parse(String(line)) as { url: string }).url);
  } finally {
    child.kill();
  }
}

await runScript(async () => {
  await buildDist();
  // The shop imports the package that has just been built.
  const { startShop } = await import('../examples/shop/start.js');
  const { seedShop } = await import('../examples/shop/seed.js');
  const stack = openStack({ name: 'screenshot' });
  try {
    await stack.up(['kafka', 'redis', 'postgres']);
    const { KAFKA_BROKERS, REDIS_URL, DATABASE_URL } = stack.env();
    Object.assign(process.env, { KAFKA_BROKERS, REDIS_URL, DATABASE_URL, BEHEST_CONNECT_TIMEOUT_MS: PATIENCE_MS });
    const shop = await startShop({}, { logLevel: 'silent' });
    try {
      // The first orders meet cold servers, which would show in their timelines.
      await seedShop(shop);
      const [order = ''] = (await seedShop(shop)).failed;
      await withConsole((address) => photograph(address, order));
    } finally {
      await shop.stop();
    }
  } finally {
    await stack.down();
  }
  console.log(`Wrote ${PICTURE}`);
  return 0;
});
