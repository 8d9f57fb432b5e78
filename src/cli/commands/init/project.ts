import { lstatSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { manifestFor, OWN_ROOT, packSelf, TEST_LINE, VENDORED } from './package.js';

export interface InitReport {
  readonly folder: string;
  readonly written: readonly string[];
  /** Files that a new project would get, but the folder has already. */
  readonly kept: readonly string[];
  /** The commands to run next, in that folder. */
  readonly next: readonly string[];
}

/** These work only together, so one that is in the way stops everything. */
const SERVICE = ['src/commands.ts', 'src/service.ts', 'test/service.test.ts'];
const SURROUNDINGS = ['README.md', 'tsconfig.json', 'Dockerfile', '.dockerignore', '.gitignore'];
const COMPOSE = 'compose.yaml';
/** Compose would prefer our file to one of the user's under another of its names. */
const COMPOSE_NAMES = [COMPOSE, 'compose.yml', 'docker-compose.yaml', 'docker-compose.yml'];

const NEXT_IN_NEW = ['npm install', 'npm test', 'npm run dev'];
const NEXT_IN_EXISTING = ['npm install zod jiti', TEST_LINE, 'npx behest dev src/service.ts'];

/** npm leaves a .gitignore out of a package, so a template has _ for a leading dot. */
function template(name: string): Buffer {
  return readFileSync(join(OWN_ROOT, 'templates', 'service', name.replace(/^\./, '_')));
}

/** Writes the starter service into a folder. Everything that can be refused is, before the first file is written. */
export async function writeProject(path: string): Promise<InitReport> {
  const folder = resolve(path);
  // lstat, because a link that leads nowhere is in the way too.
  const has = (name: string): boolean => lstatSync(join(folder, name), { throwIfNoEntry: false }) !== undefined;
  const mustBeFolder = (name: string): void => {
    if (has(name) && !statSync(join(folder, name), { throwIfNoEntry: false })?.isDirectory()) {
      throw new Error(`nothing was written, because ${join(folder, name)} is not a folder`);
    }
  };

  mustBeFolder('.');
  const isNew = !has('package.json');
  const needed = isNew ? [...SERVICE, VENDORED] : SERVICE;
  for (const name of needed) mustBeFolder(dirname(name));
  const inTheWay = needed.filter(has);
  if (inTheWay.length > 0) {
    throw new Error(`nothing was written, because ${folder} already has ${inTheWay.join(', ')}. Name another folder`);
  }

  const extras = [...(isNew ? SURROUNDINGS : []), COMPOSE_NAMES.find(has) ?? COMPOSE];
  const kept = extras.filter(has);
  const templates = [...SERVICE, ...extras.filter((name) => !has(name))];
  const files = new Map<string, string | Buffer>(templates.map((name) => [name, template(name)]));
  if (isNew) files.set(VENDORED, await packSelf()).set('package.json', manifestFor(basename(folder)));

  for (const [name, content] of files) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content, { flag: 'wx' });
  }
  return { folder, written: [...files.keys()], kept, next: isNew ? NEXT_IN_NEW : NEXT_IN_EXISTING };
}
