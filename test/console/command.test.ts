// The built program's two ways to a console.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { behest, project, ROOT, startBehest } from '../cli/behest.js';
import { Dev, post } from '../cli/dev-process.js';

const SERVICE = `
import { defineCommand, defineService, handle } from 'behest';
import { z } from 'zod';
const ping = handle(defineCommand('ping', { input: z.object({}) }), { run: () => 'pong' });
export default defineService({ identity: { domain: 'shop', context: 'orders' }, handlers: [ping] });`;

async function call(address: string, name: string, input = {}) {
  const [url, token] = address.split('#token=');
  const headers = { authorization: `Bearer ${token}` };
  const response = await fetch(`${url}api/${name}`, { method: 'POST', headers, body: JSON.stringify(input) });
  return { status: response.status, ...JSON.parse((await response.text()).trim().split('\n').at(-1)) };
}

test('behest console serves its built files, keeps a given token out of its output, and ends on a signal', async () => {
  const cwd = project({ 'service.mjs': SERVICE });
  const token = 'a-token-that-is-long-enough';
  const env = { BEHEST_CONSOLE_TOKEN: token, BEHEST_CONSOLE_READ_ONLY: 'true' };
  const running = startBehest(['console', 'service.mjs'], { cwd, env });
  await expect.poll(() => running.stdout).toContain('\n');
  const { url } = JSON.parse(running.stdout);
  expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/$/);
  expect((await call(`${url}#token=${token}`, 'session')).result).toMatchObject({
    requests: ['ping'],
    read_only: true,
  });
  expect(await (await fetch(`${url}licenses.txt`)).text()).toMatch(/^preact$[\s\S]*MIT[\s\S]*Open Font License/m);

  const second = await behest(['console', 'service.mjs', '--port', new URL(url).port], { cwd });
  expect([second.code, second.stderr]).toEqual([1, expect.stringMatching(/cannot listen on port \d+ .*--port/)]);
  running.child.kill('SIGTERM');
  const { code, stdout, stderr } = await running.ended;
  expect([code, (stdout + stderr).includes(token)]).toEqual([0, false]);
});

test('behest dev has a console over its memory, which outlasts a restart and does not cause one', async () => {
  const dev = new Dev(project({ 'service.mjs': SERVICE }), ['service.mjs']);
  const [, url, address] = await dev.prints(/ready at (\S+)\n[\s\S]*Console: (\S+)\n/);
  await post(url, 'ping', {}, 'first');
  expect((await call(address, 'commands', { id: 'first' })).result.commands).toMatchObject([
    { request: 'ping', result: 'pong' },
  ]);
  expect((await call(`${address}x`, 'session')).status).toBe(401);

  dev.save('service.mjs', 'throw new Error("not today")');
  await dev.prints(/not today/);
  expect(await call(address, 'session')).toMatchObject({ status: 424 });
  dev.save('service.mjs', SERVICE);
  await dev.prints(/is ready/);
  expect((await call(address, 'servers')).result).toMatchObject([{ state: 'memory' }, { state: 'memory' }]);
  expect(dev.running.stdout.match(/not today/g)).toHaveLength(1);
  expect(await dev.stop()).toBe(0);
});

test('docs/reference/console.md has every flag', async () => {
  const flags = (await behest(['console', '--help'])).stdout.match(/(?<=^ {2})--[a-z-]+/gm);
  const manual = readFileSync(join(ROOT, 'docs/reference/console.md'), 'utf8');
  expect(flags.filter((flag) => !manual.includes(`\`${flag}\``))).toEqual([]);
});
