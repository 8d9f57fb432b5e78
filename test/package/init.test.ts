import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { behest, behestOnTerminal } from '../cli/behest.js';
import { emptyFolder } from './shell.js';

const listing = (folder: string): string[] => readdirSync(folder, { recursive: true, encoding: 'utf8' }).sort();

test.each<[string, (file: string) => void]>([
  ['a file', (file) => writeFileSync(file, 'mine')],
  ['a link that leads nowhere', (file) => symlinkSync('missing.ts', file)],
])('init writes nothing where %s has the name of the service', async (_, put) => {
  const cwd = emptyFolder();
  mkdirSync(join(cwd, 'src'));
  put(join(cwd, 'src/service.ts'));
  const { code, stderr } = await behest(['init'], { cwd });
  expect([code, stderr]).toEqual([1, expect.stringMatching(/nothing was written.* already has src\/service\.ts/)]);
  expect(listing(cwd)).toEqual(['src', 'src/service.ts']);
});

test.each([
  ['orders', 'orders'],
  ['orders/inner', 'orders'],
  ['.', 'test'],
])('init %s writes nothing where %s is a file', async (folder, file) => {
  const cwd = emptyFolder();
  writeFileSync(join(cwd, file), 'mine');
  const { code, stderr } = await behest(['init', folder], { cwd });
  expect([code, stderr]).toEqual([1, expect.stringMatching(/not a (folder|directory)/)]);
  expect(listing(cwd)).toEqual([file]);
});

test('init writes nothing without npm', async () => {
  const cwd = emptyFolder();
  const { code, stderr } = await behest(['init', 'orders'], { cwd, env: { PATH: cwd } });
  expect([code, stderr]).toEqual([1, expect.stringContaining('npm could not pack Behest')]);
  expect(listing(cwd)).toEqual([]);
});

test("init keeps a new repository's own files, and says so", async () => {
  const cwd = emptyFolder();
  for (const name of ['README.md', '.gitignore']) writeFileSync(join(cwd, name), 'mine');
  const { code, stdout } = await behestOnTerminal(['init'], { cwd });
  expect(code).toBe(0);
  expect(stdout).toContain('Wrote package.json\nKept your README.md\nKept your .gitignore\n');
  for (const name of ['README.md', '.gitignore']) expect(readFileSync(join(cwd, name), 'utf8')).toBe('mine');
});

test.each([
  ['writes a Compose file into a project that has none', [], true],
  ["leaves the project's own Compose file in force", ['docker-compose.yml'], false],
])('init %s', async (_, own, isWritten) => {
  const cwd = emptyFolder();
  for (const name of ['package.json', ...own]) writeFileSync(join(cwd, name), '{}');
  expect(JSON.parse((await behest(['init'], { cwd })).stdout).kept).toEqual(own);
  expect(listing(cwd).includes('compose.yaml')).toBe(isWritten);
});
