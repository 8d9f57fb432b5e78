import { statSync } from 'node:fs';
import { extname, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isService, type Service } from '../../definition/service.js';
import { isObject } from '../../protocol/json-value.js';
import { messageOf, quote } from '../../protocol/text.js';
import { nestServiceIn } from './nest-module.js';

const JAVASCRIPT = ['.js', '.mjs', '.cjs'];
const TYPESCRIPT = ['.ts', '.mts', '.cts'];
const OWN_CODE = fileURLToPath(new URL('../..', import.meta.url));

async function importModule(file: string): Promise<unknown> {
  if (JAVASCRIPT.includes(extname(file))) return import(pathToFileURL(file).href);
  const [{ createJiti }, { tsconfigPathsFor }] = await Promise.all([import('jiti'), import('./tsconfig.js')]);
  const { file: tsconfigPaths, typesOnly, fault } = tsconfigPathsFor(file);
  const virtualModules = {};
  for (const name of typesOnly) Object.defineProperty(virtualModules, name, { get: () => createJiti(file)(name) });
  try {
    return await createJiti(file, tsconfigPaths ? { tsconfigPaths, virtualModules } : {}).import(file);
  } catch (error) {
    if (fault === undefined || !/^Cannot find (?:package|module) '[^./]/.test(messageOf(error))) throw error;
    throw new Error(`${messageOf(error).split('\n', 1)}, and ${fault}`);
  }
}

/** The first line in a stack that is in the user's own code. Compiling TypeScript keeps lines, but not columns. */
function userFrameOf(error: unknown): string | undefined {
  const frames = error instanceof Error ? (error.stack ?? '').split('\n') : [];
  return frames
    .map((frame) => /^\s+at (?:async )?(?:.*? \()?(.+:\d+):\d+\)?$/.exec(frame)?.[1]?.replace('file://', ''))
    .find((location) => location && !/^node:|node_modules/.test(location) && !location.includes(OWN_CODE));
}

function whyNotLoaded(error: unknown): string {
  const message = messageOf(error)
    .replace(/\nRequire stack:\n- /, ' imported from ')
    .replace(/\n- .*/g, '');
  if (/^Cannot find (?:package|module) 'behest'/.test(message)) return `${message}. Install Behest in this project`;
  const location = userFrameOf(error);
  return location === undefined ? message : `${message} (at ${location})`;
}

/** The whole path of the module at `path`. Throws if there is none. */
export function moduleFile(path: string): string {
  const file = resolve(path);
  const found = statSync(file, { throwIfNoEntry: false });
  if (!found) throw new Error(`there is no file ${file}`);
  if (found.isDirectory() || ![...JAVASCRIPT, ...TYPESCRIPT].includes(extname(file))) {
    throw new Error(`${path} is not a module: name the .ts, .js or .mjs file that exports the service`);
  }
  return file;
}

/** The service that the module at `path` exports as its default, or that of the NestJS module that it exports. */
export async function loadService(path: string): Promise<Service> {
  const loaded = await importModule(moduleFile(path)).catch((error: unknown) => {
    throw new Error(`${path} could not be loaded: ${whyNotLoaded(error)}`);
  });
  const exported = isObject(loaded) && Object.hasOwn(loaded, 'default') ? loaded.default : undefined;
  if (isService(exported)) return exported;
  // TypeScript that was compiled to CommonJS has its default export one level down.
  if (isObject(exported) && isService(exported.default)) return exported.default;
  const inNest = await nestServiceIn(path, loaded);
  if (inNest) return inNest;
  const fault = exported === undefined ? 'has no default export' : `exports ${quote(exported)}, not a service`;
  throw new Error(`${path} ${fault}. It needs: export default defineService({ identity, handlers })`);
}
