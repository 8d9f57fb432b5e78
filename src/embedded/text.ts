import { FILES } from './files.js';

/** The text of a .lua or .sql file, by its path in src/. */
export function embeddedText(path: string): string {
  const text = FILES[path];
  if (text === undefined) throw new Error(`Behest was built without src/${path}`);
  return text;
}

/** The names of the .lua and .sql files in a folder of src/, whose path ends in a slash. */
export function embeddedNames(folder: string): string[] {
  return Object.keys(FILES).flatMap((path) => (path.startsWith(folder) ? [path.slice(folder.length)] : []));
}
