// No link or #anchor is dead. This needs no servers: node_modules/.bin/vitest run test/links.test.ts
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { deadLinks, filesUnder } from './support/links.js';
import { root } from './types/project.js';

const files = filesUnder(root, ['.git', '.stack', 'dist', 'node_modules']);
const pages = files.filter((name) => name.endsWith('.md'));

const manifest: { files: string[] } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const packed = ['README.md', 'LICENSE', 'package.json', ...manifest.files];
const isShipped = (name: string): boolean => packed.includes(name.split('/')[0]);

test('the pages in the package link only to what is in the package', () => {
  expect(pages.filter(isShipped)).toContain('docs/reference/glossary.md');
  expect(deadLinks(root, pages.filter(isShipped), files.filter(isShipped))).toEqual([]);
});

test("the repository's other pages have no dead link", () => {
  const others = pages.filter((name) => !isShipped(name));
  expect(deadLinks(root, others, files)).toEqual([]);
});

test('each page that a message, a comment or an alert names exists', () => {
  const sources = files.filter((name) => !/\.(md|png)$/.test(name) && name !== 'test/links.test.ts');
  expect(deadLinks(root, sources, files)).toEqual([]);
});

test("the manual's index lists every page", () => {
  const index = readFileSync(join(root, 'docs/README.md'), 'utf8');
  const manual = pages.filter((name) => name.startsWith('docs/') && name !== 'docs/README.md');
  expect(manual.filter((name) => !index.includes(`](${name.slice('docs/'.length)})`))).toEqual([]);
});

test('the check finds each kind of dead link, and no live one', () => {
  const folder = mkdtempSync(join(tmpdir(), 'behest-links-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  mkdirSync(join(folder, 'docs'));
  const texts = {
    'docs/a.md': "# A\n## A worker's `ctx.tx`, and [more](../README.md)\n## A\n```sh\n# comment\n[x](code.md)\n```\n",
    'README.md': [
      '[x](docs/a.md#a-workers-ctxtx-and-more) [x](docs/a.md#a-1) [x](docs/) `[x](code.md)` [x](https://a.test/docs/b.md)',
      '[`x`](docs/A.md) [x](docs/a.md#comment) [x](#top) ![x](gone.png) [x](unshipped.ts)',
      '[x]: gone.md',
    ].join('\n'),
    'error.ts': "'see docs/a.md#a, docs/a.md#b and docs/b.md.'",
  };
  for (const [name, text] of Object.entries({ ...texts, 'unshipped.ts': '' })) writeFileSync(join(folder, name), text);

  expect(deadLinks(folder, Object.keys(texts), Object.keys(texts))).toEqual([
    'README.md:2 docs/A.md',
    'README.md:2 docs/a.md#comment',
    'README.md:2 #top',
    'README.md:2 gone.png',
    'README.md:2 unshipped.ts',
    'README.md:3 gone.md',
    'error.ts:1 docs/a.md#b',
    'error.ts:1 docs/b.md',
  ]);
});
