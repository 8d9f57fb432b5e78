import { appendFileSync, readdirSync, readFileSync } from 'node:fs';
import { join, posix, sep } from 'node:path';

/** Passes each exported subclass in a build to `brandError`, so that no new error class can be forgotten. */
export function brandErrors(dist: string): void {
  for (const file of readdirSync(dist, { recursive: true, encoding: 'utf8' })) {
    if (!file.endsWith('.js')) continue;
    const path = file.replaceAll(sep, '/');
    const classes = readFileSync(join(dist, file), 'utf8').matchAll(/^export class (\w+) extends /gm);
    const calls = Array.from(classes, ([, name]) => `brandError(${name}, '${path}#${name}');\n`);
    if (calls.length === 0) continue;
    const from = posix.relative(posix.dirname(path), 'packaging/brand-error.js');
    appendFileSync(join(dist, file), `import { brandError } from './${from}';\n${calls.join('')}`);
  }
}
