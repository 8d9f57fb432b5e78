import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readFiles } from '../../src/embedded/read-files.js';

/** Writes the text of a build's .lua and .sql files into the module from which its code takes them. */
export function embedFiles(dist: string): void {
  const texts = JSON.stringify(readFiles(dist), null, 2);
  writeFileSync(join(dist, 'embedded', 'files.js'), `export const FILES = ${texts};\n`);
}
