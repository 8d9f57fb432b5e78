import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { start } from '../cli/behest.js';
import { installedProject, ownNames } from './installed.js';
import { INSTALL_MS } from './shell.js';

const SERVICE = `import { defineService } from 'behest';
export default defineService({ identity: { domain: 'a', context: 'b' }, handlers: [] });`;
const SHEET = 'Our users\r\n\r\nField;Value;Owner;Joined\r\nname;José;u1;2030\r\n;;;\r\nname;Lee;u2;2031\r\n';

test(
  "claims import takes all of a spreadsheet's export, or none of it",
  async () => {
    const [cwd, env] = [await installedProject(), ownNames()];
    writeFileSync(join(cwd, 'service.js'), SERVICE);
    const claims = ([verb, ...args]: string[], text = '') => {
      const options = { cwd, env, input: Buffer.from(text, 'latin1') };
      return start(join(cwd, 'node_modules/.bin/behest'), ['claims', verb, 'service.js', ...args], options).ended;
    };
    const broken = await claims(['import'], `${SHEET}name;Sam\r\n`);
    expect([broken.code, broken.stdout + broken.stderr]).toEqual([1, expect.stringContaining('line 7: ')]);
    expect((await claims(['get', 'name', 'José'])).code).toBe(2);

    const { stdout, stderr } = await claims(['import'], SHEET);
    expect(JSON.parse(stdout)).toMatchObject({ imported: 2, taken: [] });
    expect(stderr).toContain('ignored, as no part of a claim: "Joined"');
    expect(JSON.parse((await claims(['get', 'name', 'José'])).stdout)).toEqual({ taken: true, owner: 'u1' });
  },
  INSTALL_MS,
);
