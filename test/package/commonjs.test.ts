import { readFileSync, writeFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { root } from '../types/project.js';
import { installedProject } from './installed.js';
import { INSTALL_MS, shell } from './shell.js';

const SERVICE = `import { defineCommand, defineService, handle, reject, type Service } from 'behest';
import { z } from 'zod';
export const Greet = defineCommand('greet', { input: z.object({ name: z.string() }) });
const greet = handle(Greet, { run({ name }) { throw reject('unknown', name.toUpperCase()); } });
export const service: Service = defineService({ identity: { domain: 'a', context: 'b' }, handlers: [greet] });`;

const testOf = (service: string): string => `import { scenario } from 'behest/testing';
import { Greet, service } from './${service}';
// @ts-expect-error The types have not been lost on the way.
export const wrong = () => scenario(service).when(Greet, { name: 1 });
const refused = scenario(service, { timeoutMs: 60000 }).when(Greet, { name: 'kim' }).thenError({ detail: 'KIM' });
refused.then(() => console.log('refused'));`;

let project: string;
const write = (name: string, text: string): void => writeFileSync(join(project, name), text);

beforeAll(async () => {
  project = await installedProject('typescript@5');
  write('package.json', '{}');
}, INSTALL_MS);

test('each entry point has the conditions that give a process one copy of it', () => {
  const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  for (const path of Object.keys(exports).filter((name) => name !== './package.json')) {
    const [esm, cjs] = ['dist', 'dist/cjs'].map((folder) => `./${posix.join(folder, path, 'index')}`);
    const require = { types: `${cjs}.d.ts`, 'module-sync': `${esm}.js`, module: `${esm}.js`, default: `${cjs}.js` };
    // As text, since the order of conditions matters.
    expect(JSON.stringify(exports[path])).toBe(JSON.stringify({ require, types: `${esm}.d.ts`, default: `${esm}.js` }));
  }
});

test('require and import give the same functions', async () => {
  const program = `for (const name of ['behest', 'behest/testing']) import(name).then((imported) => {
    console.log(Object.keys(imported).filter((key) => imported[key] === require(name)[key]).length === Object.keys(imported).length);
  })`;
  expect(await shell(`node -e "${program}"`, project)).toBe('true\ntrue\n');
});

test.each([
  ['5', 'node_modules/.bin/tsc', { moduleResolution: 'node10' }],
  ['5', 'node_modules/.bin/tsc', { module: 'node16', skipLibCheck: true }],
  ['7', join(root, 'node_modules/.bin/tsc'), {}],
])('TypeScript %s compiles a CommonJS project, which then runs: %#', async (_, tsc, options) => {
  write('service.ts', SERVICE);
  write('main.ts', testOf('service'));
  const compilerOptions = {
    module: 'commonjs',
    target: 'es2022',
    types: ['node'],
    strict: true,
    esModuleInterop: true,
  };
  write('tsconfig.json', JSON.stringify({ compilerOptions: { ...compilerOptions, ...options }, files: ['main.ts'] }));
  expect(await shell(`'${tsc}' && node main.js`, project)).toBe('refused\n');
});

test.each([[''], ['--no-experimental-require-module']])(
  'an ES module runs a service that CommonJS has defined: node %s',
  async (flag) => {
    write('mixed-service.cts', SERVICE);
    write('mixed.mts', testOf('mixed-service.cjs'));
    const compilerOptions = { module: 'nodenext', types: ['node'], strict: true };
    write('tsconfig.json', JSON.stringify({ compilerOptions, files: ['mixed.mts'] }));
    expect(await shell(`'${join(root, 'node_modules/.bin/tsc')}' && node ${flag} mixed.mjs`, project)).toBe(
      'refused\n',
    );
  },
);
