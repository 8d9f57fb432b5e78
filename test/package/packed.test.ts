import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { nodeLts } from '../../scripts/node-lts.js';
import { deadLinks, filesUnder } from '../support/links.js';
import { root } from '../types/project.js';
import { installedProject, pack, runReadmeExample, serveOne, typeErrors } from './installed.js';
import { emptyFolder, INSTALL_MS, shell } from './shell.js';

let archive: string;
let files: string[];
let project: string;
const nodes = { 'this Node': process.execPath, 'the current LTS': '' };

beforeAll(async () => {
  ({ archive, files } = await pack());
  [project, nodes['the current LTS']] = await Promise.all([installedProject(), nodeLts(26)]);
}, INSTALL_MS);

test('the package holds every script, statement, schema and template, and no source or test', async () => {
  const needed = (await shell('git ls-files src schemas templates', root))
    .split('\n')
    .filter((name) => name !== '' && !/^src.*\.c?ts$|^src\/console\/browser\//.test(name))
    .map((name) => name.replace(/^src/, 'dist'));
  expect(needed).toContain('dist/ledger/redis/swap.lua');
  // The console's pages are bundled into the first of these.
  needed.push('dist/console/assets.js', 'dist/console/licenses.txt');
  expect(needed.filter((name) => !files.includes(name))).toEqual([]);
  const expected = /^(dist|docs|schemas|templates)\/|^(LICENSE|README\.md|package\.json)$/;
  expect(files.filter((name) => !expected.test(name))).toEqual([]);
});

test('no link is dead in the installed package, and each page that its code names is there', () => {
  const folder = join(project, 'node_modules/behest');
  const installed = filesUnder(folder, ['node_modules']);
  expect(installed).toContain('docs/README.md');
  expect(deadLinks(folder, installed, installed)).toEqual([]);
});

test('publint has no warning', () => shell(`node_modules/.bin/publint run --strict '${archive}'`, root));

test('arethetypeswrong has no problem in any way of resolving', () =>
  shell(`node_modules/.bin/attw --no-definitely-typed '${archive}'`, root));

test('the types compile with nothing but the package and @types/node', async () => {
  expect(await typeErrors(project)).toBe('');
});

test.each(Object.keys(nodes).flatMap((node) => [['ts', node] as const, ['js', node] as const]))(
  "the README's example runs as .%s on %s",
  async (language, node) => expect(await runReadmeExample(project, language, nodes[node])).toBe('201\n'),
);

test(
  'behest init writes a project that installs, compiles, passes its tests and answers the command in its README',
  async () => {
    const folder = join(emptyFolder(), 'My Orders');
    await shell(`node_modules/.bin/behest init '${folder}'`, project);
    await shell('npm install --no-audit --no-fund && npm run typecheck', folder);
    expect(await shell('npm test', folder)).toMatch(/pass 3\n.*fail 0\n/);

    const read = (name: string): string => readFileSync(join(folder, name), 'utf8');
    const [, module] = /^behest run (.*)/.exec(JSON.parse(read('package.json')).scripts.start);
    const [, args] = /^npx behest send (.*)/m.exec(read('README.md'));
    const reply = await serveOne(folder, module, args.replaceAll("'", '').split(' '));
    expect(reply).toMatchObject({ response: 201, data: { order_id: 'A-1' } });
  },
  INSTALL_MS,
);

test('in a project that has Behest, init adds a service whose tests pass', async () => {
  const { next } = JSON.parse(await shell('node_modules/.bin/behest init', project));
  expect(existsSync(join(project, 'vendor'))).toBe(false);
  expect(await shell(next.slice(0, -1).join(' && '), project)).toMatch(/pass 3\n.*fail 0\n/);
});

test.each(['.', 'bench', 'scripts/validators'])('the lockfile in %s names no registry', (folder) => {
  const { packages } = JSON.parse(readFileSync(join(root, folder, 'package-lock.json'), 'utf8'));
  const hosts = Object.values(packages).flatMap(({ resolved = '' }) => (resolved.includes('://') ? [resolved] : []));
  expect(hosts).toEqual([]);
});
