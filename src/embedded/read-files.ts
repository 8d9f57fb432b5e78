import { readdirSync, readFileSync } from 'node:fs';
import { join, sep } from 'node:path';

/** The text of each .lua and .sql file under `folder`, by its path there. */
export function readFiles(folder: string): Record<string, string> {
  const paths = readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((path) => /\.(lua|sql)$/.test(path));
  return Object.fromEntries(
    paths.sort().map((path) => [path.replaceAll(sep, '/'), readFileSync(join(folder, path), 'utf8')]),
  );
}
