// Only the source reads the disk. The build replaces this module with one that holds the texts, since a bundler
// carries modules and no other files: see scripts/build/embed.ts.
import { fileURLToPath } from 'node:url';
import { readFiles } from './read-files.js';

export const FILES: Readonly<Record<string, string>> = readFiles(fileURLToPath(new URL('..', import.meta.url)));
