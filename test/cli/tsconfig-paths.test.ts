import { expect, test } from 'vitest';
import { behest, project } from './behest.js';

const serviceFrom = (module: string): string => `
import { defineService } from 'behest';
import { z } from 'zod';
import { context } from '${module}';
export default defineService({ identity: { domain: 'shop', context: z.string().parse(context) }, handlers: [] });`;

const describeWith = (module: string, files: object): ReturnType<typeof behest> =>
  behest(['describe', 'src/service.ts'], {
    cwd: project({
      'src/service.ts': serviceFrom(module),
      'src/lib/index.ts': "export const context: string = 'orders';",
      ...files,
    }),
  });

const PATHS = '{ "compilerOptions": { "paths": { "@lib": ["./src/lib"] } } }';
const NOT_INSTALLED = PATHS.replace('{', '{ "extends": "@tsconfig/left-out",');

test.concurrent.each([
  [
    'paths from a base, with comments, a byte-order mark and a first target that is missing',
    '@/lib/index.js',
    {
      'tsconfig.json': '\ufeff{\r\n// Ours\r\n"extends": ["./config/base"], }',
      'config/base.json': '{ "compilerOptions": { /* all */ "paths": { "@/*": ["../gone/*", "../src/*"], } } }',
    },
  ],
  [
    'baseUrl, beside a path that only gives a package other types',
    'src/lib',
    {
      'tsconfig.json': '{ "compilerOptions": { "baseUrl": ".", "paths": { "zod": ["zod-types.d.ts"] } } }',
      'zod-types.d.ts': 'export declare const z: unknown;',
    },
  ],
  ['a base that is not installed, if it uses no path', './lib/index.js', { 'tsconfig.json': NOT_INSTALLED }],
])('a service loads with %s', async (_, module, files) => {
  expect(await describeWith(module, files)).toMatchObject({
    stderr: '',
    stdout: expect.stringContaining('shop.orders'),
  });
});

test.concurrent.each([
  [
    'a base that is not installed',
    NOT_INSTALLED,
    /'@lib', and the paths of .* cannot be followed: .*@tsconfig\/left-out/,
  ],
  ['UTF-16', Buffer.from(`\ufeff${PATHS}`, 'utf16le'), /'@lib', and .*tsconfig\.json is not UTF-8/],
])('a path that fails because of %s says so', async (_, tsconfig, message) => {
  const { code, stderr } = await describeWith('@lib', { 'tsconfig.json': tsconfig });
  expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
});
