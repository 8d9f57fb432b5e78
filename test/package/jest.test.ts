import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { servers } from '../cli/behest.js';
import { scratchDatabase } from '../support/postgres.js';
import { installedProject, ownNames } from './installed.js';
import { INSTALL_MS, shell } from './shell.js';

test.each([29, 30])(
  'Jest %d tests a service with no configuration, and ends by itself',
  async (major) => {
    const project = await installedProject(`jest@${major}`);
    writeFileSync(join(project, 'package.json'), '{}');
    cpSync(new URL('fixtures/shop.cjs', import.meta.url), join(project, 'shop.cjs'));
    cpSync(new URL('fixtures/jest-cases.cjs', import.meta.url), join(project, 'shop.test.js'));
    const variables = { ...servers(), ...ownNames(), DATABASE_URL: await scratchDatabase() };
    const output = await shell('node_modules/.bin/jest 2>&1', project, variables);
    expect(output).toMatch(/^Tests: +(\d+) passed, \1 total$/m);
    expect(output).not.toMatch(/did not exit|torn down/);
  },
  INSTALL_MS,
);
