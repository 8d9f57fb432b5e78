import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** The folder itself, and then each one above it. */
export function foldersUpFrom(folder: string): string[] {
  return dirname(folder) === folder ? [folder] : [folder, ...foldersUpFrom(dirname(folder))];
}

/** The nearest folder with a package.json, or else `folder` itself. */
export function projectOf(folder: string): string {
  return foldersUpFrom(folder).find((above) => existsSync(join(above, 'package.json'))) ?? folder;
}
