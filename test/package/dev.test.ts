import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { nodeLts } from '../../scripts/node-lts.js';
import { jsonLines } from '../cli/behest.js';
import { Dev } from '../cli/dev-process.js';
import { installedProject, serveOne } from './installed.js';
import { INSTALL_MS, shell } from './shell.js';

const ORDER = { order_id: 'A-1', item: 'tea', quantity: 2 };
const nodes = { 'this Node': process.execPath, 'the current LTS': '' };
let project: string;

beforeAll(async () => {
  [project, nodes['the current LTS']] = await Promise.all([installedProject(), nodeLts(26)]);
  await shell('node_modules/.bin/behest init', project);
  const files = {
    'tsconfig.json': '{ "extends": "./base.json" } // The paths are there.',
    'base.json': '{ "compilerOptions": { "paths": { "@/*": ["./src/*"] } } }',
    'main.ts': "import '@/native.mjs'; export { default } from '@/service.js';",
    'src/native.mjs': "import './inner.mjs';",
    'src/inner.mjs': '',
    '.env': 'BEHEST_HTTP_PREFIX=/from-env',
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(project, name), text);
}, INSTALL_MS);

test.each(Object.keys(nodes))(
  'behest dev runs, restarts and answers a service with paths and .env on %s',
  async (name) => {
    const main = join(project, 'node_modules/.bin/behest');
    const dev = new Dev(project, ['main.ts', '--json'], { node: nodes[name], main });
    const [, url] = await dev.prints(/"url":"(.*?\/from-env)"/);
    expect(await dev.send('place_order', ORDER, [], 'src')).toMatchObject({ code: 0 });

    dev.save('src/inner.mjs', `// ${name}`);
    // The order's id is free again only because the restart has emptied the memory.
    expect(await dev.send('place_order', ORDER, ['--url', url, '--to', 'shop.orders'])).toMatchObject({ code: 0 });
    expect(await dev.stop()).toBe(0);
    const events = jsonLines(dev.running.stdout).filter(({ event }) => event !== 'warning');
    expect(events.map(({ event }) => event)).toEqual(['ready', 'command', 'changed', 'ready', 'command']);
    expect(jsonLines(dev.running.stderr).map(({ msg }) => msg)).toContain('order placed');
  },
);

test('behest run follows paths', async () => {
  const reply = await serveOne(project, 'main.ts', [
    'place_order',
    '--to',
    'shop.orders',
    '--data',
    JSON.stringify(ORDER),
  ]);
  expect(reply).toMatchObject({ response: 201 });
});
