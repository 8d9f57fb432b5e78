import { exec } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { messageOf } from '../../../protocol/text.js';

interface Manifest {
  readonly name: string;
  readonly version: string;
  readonly files: readonly string[];
  readonly dependencies: Readonly<Record<string, string>>;
  readonly devDependencies: Readonly<Record<string, string>>;
}

export const OWN_ROOT = fileURLToPath(new URL('../../../..', import.meta.url));
export const TEST_LINE = 'node --import jiti/register --test test/*.test.ts';

const own = JSON.parse(readFileSync(join(OWN_ROOT, 'package.json'), 'utf8')) as Manifest;
const archive = `${own.name}-${own.version}.tgz`;

export const VENDORED = `vendor/${archive}`;

/** The package.json of a new project, with the versions that Behest is tested with. */
export function manifestFor(folderName: string): string {
  const { zod, typescript, '@types/node': nodeTypes } = own.devDependencies;
  const manifest = {
    name:
      folderName
        .toLowerCase()
        .match(/[a-z\d]+/g)
        ?.join('-') ?? 'service',
    private: true,
    type: 'module',
    scripts: {
      dev: 'behest dev src/service.ts',
      start: 'behest run src/service.ts',
      test: TEST_LINE,
      typecheck: 'tsc',
    },
    // By its name alone, npm would fetch whatever a registry has under that name.
    dependencies: { behest: `file:${VENDORED}`, zod },
    devDependencies: { '@types/node': nodeTypes, jiti: own.dependencies.jiti, typescript },
  };
  return `${JSON.stringify(manifest, null, 2)}\n`;
}

/** The running Behest as an archive that npm installs, whether it runs from a clone or from node_modules. */
export async function packSelf(): Promise<Buffer> {
  const cwd = mkdtempSync(join(tmpdir(), 'behest-init-'));
  try {
    for (const name of [...own.files, 'README.md', 'LICENSE']) {
      if (existsSync(join(OWN_ROOT, name))) cpSync(join(OWN_ROOT, name), join(cwd, name), { recursive: true });
    }
    // The scripts build from sources that an installed copy does not have.
    writeFileSync(join(cwd, 'package.json'), JSON.stringify({ ...own, scripts: undefined }, null, 2));
    // Through a shell, because on Windows npm is a batch file.
    await promisify(exec)('npm pack --pack-destination . --loglevel error', { cwd });
    return readFileSync(join(cwd, archive));
  } catch (error) {
    throw new Error(`nothing was written, because npm could not pack Behest for the project: ${messageOf(error)}`);
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}
