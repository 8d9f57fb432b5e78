import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../stack/paths.js';

/** The path of the licence of a package whose code is copied into dist/. */
export function licenceOf(name: string): string {
  const folder = join(root, 'node_modules', name);
  const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
  if (!file) throw new Error(`dist/ holds ${name}, whose licence is not in ${folder}`);
  return join(folder, file);
}
