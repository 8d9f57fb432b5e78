import { copyFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { PATIENCE_MS } from '../support/service.js';
import { root } from '../types/project.js';
import { installedProject } from './installed.js';
import { INSTALL_MS, shell } from './shell.js';

let project: string;

beforeAll(async () => {
  project = await installedProject();
  // valibot has no dependencies, and a link saves a run of npm.
  symlinkSync(join(root, 'node_modules/valibot'), join(project, 'node_modules/valibot'));
  copyFileSync(join(root, 'test/package/typed-program.ts'), join(project, 'program.ts'));
  writeFileSync(join(project, 'service.js'), "export { service as default } from './program.js';");
  writeFileSync(join(project, 'main.js'), `await (await import('./program.js')).main(${PATIENCE_MS});`);
  const compilerOptions = { module: 'NodeNext', types: ['node'], strict: true, skipLibCheck: true };
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  await shell(`'${join(root, 'node_modules/.bin/tsc')}'`, project);
}, INSTALL_MS);

test('follow-ups, typed replies and ids, orThrow, defaults, messages and masks work in a compiled program', async () => {
  expect(await shell('node main.js', project)).toBe('all held\n');
});

test("describe shows valibot's fields, and which are sensitive", async () => {
  expect(await shell('node_modules/.bin/behest describe service.js --format text', project)).toMatch(
    /Sensitive: card\.number\..*card\.number +string \(length at least 1\)/s,
  );
});
