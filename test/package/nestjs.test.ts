// examples/nestjs with the packed package: as it is on Nest 12, and as CommonJS on Nest 11.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { start } from '../cli/behest.js';
import { root } from '../types/project.js';
import { installedProject, ownNames } from './installed.js';
import { INSTALL_MS, shell } from './shell.js';

const example = join(root, 'examples/nestjs');
const manifest = JSON.parse(readFileSync(join(example, 'package.json'), 'utf8'));

function packagesFor(nest: number): string[] {
  const { behest: _, ...ranges } = { ...manifest.dependencies, ...manifest.devDependencies };
  // The version of @nestjs/config that goes with Nest 11 is 4.
  const older = (name: string) => (name === '@nestjs/config' ? 4 : nest);
  return Object.entries(ranges).map(
    ([name, range]) => `${name}@${nest < 12 && name.startsWith('@nestjs/') ? older(name) : range}`,
  );
}

const JEST_TEST = `
const { Test } = require('@nestjs/testing');
const { BehestClient, BehestModule } = require('behest/nestjs');
const { AppModule } = require('./dist/app.module.js');
const { PlaceOrder } = require('./dist/commands.js');

test('places an order', async () => {
  const app = await Test.createTestingModule({ imports: [AppModule, BehestModule.forTest()] }).compile();
  await app.init();
  const place = () => app.get(BehestClient).request(PlaceOrder, { sku: 'tea', count: 6 });
  expect([await place(), await place()]).toMatchObject([{ result: { left: 4 } }, { status: 409 }]);
  await app.close();
}, 60000);`;

describe.each([
  { nest: 11, type: 'commonjs', more: ['jest@30'] },
  { nest: 12, type: 'module', more: [] },
])('the example on Nest $nest, with the type $type', ({ nest, type, more }) => {
  let cwd: string;
  const noServers = { KAFKA_BROKERS: '', REDIS_URL: '' };

  beforeAll(async () => {
    cwd = await installedProject(...packagesFor(nest), ...more);
    for (const name of ['src', 'tsconfig.json']) cpSync(join(example, name), join(cwd, name), { recursive: true });
    writeFileSync(join(cwd, 'package.json'), JSON.stringify({ type }));
    await shell('node_modules/.bin/tsc', cwd);
  }, INSTALL_MS);

  it('passes its own test, in memory', async () => {
    expect(await shell('node --test --test-reporter=tap dist/orders.test.js', cwd, noServers)).toContain('# pass 1');
  });

  if (more.length > 0) {
    it('runs under Jest', async () => {
      writeFileSync(join(cwd, 'orders.spec.js'), JEST_TEST);
      const report = await shell('node_modules/.bin/jest --json orders.spec.js', cwd, noServers);
      expect(JSON.parse(report)).toMatchObject({ numPassedTests: 1 });
    });
  }

  it('serves orders and operators, and drains before its providers close', async () => {
    const { BEHEST_NAMESPACE: ORDERS_NAMESPACE, ...variables } = ownNames();
    const env = { ...variables, ORDERS_NAMESPACE, PORT: '0' };
    const app = start('sh', ['-c', 'exec node dist/main.js 2>&1'], { cwd, env });
    await expect.poll(() => app.stdout).toContain('listening on');
    const [url] = /http:\S+(?=\n$)/.exec(app.stdout) ?? [];
    const answer = async (path: string, init?: RequestInit) => {
      const response = await fetch(url + path, init);
      return [response.status, await response.json()];
    };
    const order = (id: string) => {
      const headers = { 'content-type': 'application/json', 'idempotency-key': id };
      return answer('/orders', { method: 'POST', headers, body: '{"sku":"tea","count":6}' });
    };
    expect(await order('first')).toEqual([201, { left: 4 }]);
    expect(await order('first')).toEqual([201, { left: 4 }]);
    expect(await order('second')).toMatchObject([409, { errors: [{ detail: 'there is not enough tea' }] }]);
    for (const probe of ['ready', 'live']) {
      expect(await answer(`/health/${probe}`)).toMatchObject([200, { info: { behest: { status: 'up' } } }]);
    }

    // Only the application's own factory knows the namespace. A provider that started would spoil the JSON.
    const behest = async (line: string) => JSON.parse(await shell(`node_modules/.bin/behest ${line}`, cwd, env));
    expect(JSON.stringify(await behest('inspect dist/app.module.js second'))).toContain('there is not enough tea');
    expect(JSON.stringify(await behest('describe src/app.module.ts --json'))).toMatch(
      new RegExp(`${ORDERS_NAMESPACE}.commands.*place_order`),
    );

    app.child.kill('SIGTERM');
    const { stdout } = await app.ended;
    expect(stdout.match(/the stock is \w+|worker \w+ed/g)).toEqual([
      'the stock is open',
      'worker started',
      'worker stopped',
      'the stock is closed',
    ]);
  });
});
