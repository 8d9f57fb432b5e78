import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The root of this checkout. */
export const root: string = resolve(fileURLToPath(import.meta.url), '../../..');

/** Shared by every clone of one user: downloads, and the record of which stack holds which port. */
export const cacheDir: string = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'behest');

/** Where npm puts the program of an installed package. */
export function npmBin(name: string): string {
  return join(root, 'node_modules', '.bin', name);
}
