import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { jsonLines, start } from '../cli/behest.js';
import { scratchDatabase } from '../support/postgres.js';
import { installedProject, ownNames } from './installed.js';
import { emptyFolder, INSTALL_MS, shell } from './shell.js';

const BANNER = `--banner:js="import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);"`;

let project: string;
beforeAll(async () => {
  project = await installedProject('esbuild@0.28');
  cpSync(new URL('fixtures', import.meta.url), project, { recursive: true });
}, INSTALL_MS);

test.each([
  ['an ES module', 'worker.mjs', '--format=esm'],
  ['a minified ES module that makes its own require', 'worker.mjs', `--format=esm --minify ${BANNER}`],
  ['CommonJS', 'worker.cjs', '--format=cjs'],
])('a worker that is bundled as %s migrates, answers, logs and traces with no node_modules', async (_, file, flags) => {
  const cwd = emptyFolder();
  const bundle = `esbuild bundled-worker.mjs --bundle --platform=node --outfile='${join(cwd, file)}' ${flags}`;
  // One of the warnings is for `import.meta`, with which a module looks for files that a bundle lacks.
  expect(await shell(`node_modules/.bin/${bundle} --log-level=warning 2>&1`, project)).toBe('');

  const env = {
    ...ownNames(),
    DATABASE_URL: await scratchDatabase(),
    SCHEMA_REGISTRY_URL: process.env.SCHEMA_REGISTRY_URL,
  };
  const { code, stdout, stderr } = await start(process.execPath, [file], { cwd, env }).ended;
  expect(code, stderr.slice(-2000)).toBe(0);
  expect(JSON.parse(stdout)).toEqual({ statuses: [201, 422, 400, 201], measured: true, traced: true });
  expect(jsonLines(stderr)).toContainEqual(expect.objectContaining({ level: 'info', msg: 'kim has joined' }));
});
