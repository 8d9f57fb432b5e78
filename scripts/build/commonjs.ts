// Node and bundlers take the ES modules even for `require`, so a process has one copy of Behest. dist/cjs/ is for
// loaders that cannot, such as Jest's.
import { cpSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join, posix } from 'node:path';
import { build } from 'rolldown';
import { root } from '../stack/paths.js';
import { licenceOf } from './licence.js';

/** These have no CommonJS of their own, so dist/cjs/ holds them, converted. */
const ES_MODULES_ONLY = ['@remix-run/node-fetch-server', 'jose', 'uuid', 'zstddec'];

/** Such as `testing/index`, for each entry point in package.json. */
function entryPoints(): string[] {
  const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')) as {
    exports: Record<string, { default?: string }>;
  };
  return Object.values(manifest.exports).flatMap((to) => /^\.\/dist\/(.*)\.js$/.exec(to.default ?? '')?.[1] ?? []);
}

function isExternal(id: string): boolean {
  return isBuiltin(id) || (/^[@a-z][^:]*$/.test(id) && !ES_MODULES_ONLY.includes(id));
}

function copyLicences(to: string): void {
  for (const name of ES_MODULES_ONLY) cpSync(licenceOf(name), join(to, 'licenses', `${posix.basename(name)}.txt`));
}

/** Both formats get the same declarations, so that a type is one type however it is imported. Only CommonJS suits both. */
function shareDeclarations(dist: string, entries: readonly string[]): void {
  for (const file of readdirSync(dist, { recursive: true, encoding: 'utf8' })) {
    if (!file.endsWith('.d.ts')) continue;
    mkdirSync(dirname(join(dist, 'cjs', file)), { recursive: true });
    renameSync(join(dist, file), join(dist, 'cjs', file));
  }
  for (const entry of entries) {
    const target = posix.relative(posix.dirname(entry), `cjs/${entry}.js`);
    writeFileSync(join(dist, `${entry}.d.ts`), `export * from './${target}';\n`.replace('./../', '../'));
  }
}

/** Adds cjs/ to a build. Its entry points share their modules, as the ES modules do. */
export async function buildCommonJs(dist: string): Promise<void> {
  const entries = entryPoints();
  const dir = join(dist, 'cjs');
  await build({
    cwd: root,
    input: Object.fromEntries(entries.map((entry) => [entry, join(dist, `${entry}.js`)])),
    platform: 'node',
    external: isExternal,
    treeshake: false,
    output: {
      dir,
      format: 'cjs',
      // Jest runs no `import()` without a flag.
      dynamicImportInCjs: false,
      chunkFileNames: 'chunks/[name].js',
      esModule: true,
      strict: true,
      keepNames: true,
    },
    experimental: { attachDebugInfo: 'none' },
  });
  writeFileSync(join(dir, 'package.json'), '{ "type": "commonjs" }\n');
  copyLicences(dir);
  shareDeclarations(dist, entries);
}
