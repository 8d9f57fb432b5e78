import { dirname } from 'node:path';
import { createPathsMatcher, getTsconfig } from 'get-tsconfig';
import { messageOf } from '../../protocol/text.js';

/** What the tsconfig.json nearest to a module says about the names that it imports. */
export interface TsconfigPaths {
  /** Undefined if it has neither `paths` nor `baseUrl`. */
  readonly file?: string;
  /** Packages that `paths` only gives other types. They are still loaded from node_modules. */
  readonly typesOnly: readonly string[];
  /** Every file that was read, those of `extends` included. */
  readonly read: readonly string[];
  /** Why it cannot be followed. A service that needs no path runs all the same, as where `extends` is not installed. */
  readonly fault?: string;
}

const isDeclaration = (target: string): boolean => /\.d\.[cm]?ts$/.test(target);

export function tsconfigPathsFor(module: string): TsconfigPaths {
  // The library tells which files it read only through its cache.
  const cache = new Map<string, unknown>();
  const texts = (): [file: string, text: string][] =>
    [...cache].flatMap(([key, text]) => {
      const file = /^readFileSync:(.*):utf8$/s.exec(key)?.[1];
      return file === undefined ? [] : [[file, String(text)]];
    });
  const read = (): string[] => texts().map(([file]) => file);
  try {
    const found = getTsconfig(dirname(module), 'tsconfig.json', cache);
    const [wide] = texts().find(([, text]) => text.includes('\0')) ?? [];
    if (wide) return { typesOnly: [], read: read(), fault: `${wide} is not UTF-8 text: save it as that` };
    const typesOnly = Object.entries(found?.config.compilerOptions?.paths ?? {})
      .filter(([, targets]) => targets.every(isDeclaration))
      .map(([name]) => name);
    return { file: found && createPathsMatcher(found) ? found.path : undefined, typesOnly, read: read() };
  } catch (error) {
    const fault = `the paths of ${read()[0] ?? 'tsconfig.json'} cannot be followed: ${messageOf(error)}`;
    return { typesOnly: [], read: read(), fault };
  }
}
