import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'rolldown';
import { root } from '../stack/paths.js';
import { licenceOf } from './licence.js';

const BROWSER = join(root, 'src/console/browser');
const FONT = '@fontsource-variable/inter';
/** In the order of the cascade. */
const STYLES = ['theme', 'frame', 'parts', 'tables', 'dialog', 'overview', 'timeline'];

const read = (...path: string[]): string => readFileSync(join(...path), 'utf8');

/** Each file that a browser loads, by its name. */
export async function bundleConsole(): Promise<Record<string, string>> {
  const { output } = await build({
    cwd: root,
    input: join(BROWSER, 'main.tsx'),
    platform: 'browser',
    tsconfig: join(BROWSER, 'tsconfig.json'),
    write: false,
    output: { format: 'esm', minify: true, postBanner: '/* The licences of what this holds are in licenses.txt. */' },
  });
  const [{ code, moduleIds }] = output;
  const packages = new Set(moduleIds.flatMap((id) => /node_modules[\\/]([^\\/]+)/.exec(id)?.[1] ?? []));
  const font = join(root, 'node_modules', FONT, 'files/inter-latin-wght-normal.woff2');
  return {
    'inter.woff2': readFileSync(font, 'base64'),
    'index.html': read(BROWSER, 'index.html'),
    'icon.svg': read(BROWSER, 'icon.svg'),
    'console.js': code,
    'console.css': [
      read(root, 'node_modules/uplot/dist/uPlot.min.css'),
      ...STYLES.map((name) => read(BROWSER, 'styles', `${name}.css`)),
    ].join('\n'),
    'licenses.txt': [...packages, FONT].map((name) => `${name}\n\n${read(licenceOf(name))}`).join('\n\n'),
  };
}

/** Writes the console's files into the module from which its server takes them. */
export async function embedConsole(dist: string): Promise<void> {
  const assets = await bundleConsole();
  mkdirSync(join(dist, 'console'), { recursive: true });
  writeFileSync(join(dist, 'console/assets.js'), `export const ASSETS = ${JSON.stringify(assets, null, 2)};\n`);
  writeFileSync(join(dist, 'console/licenses.txt'), assets['licenses.txt'] ?? '');
}
