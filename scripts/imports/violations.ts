import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { findCycles } from './cycles.js';
import { layers, packageHomes, type Rule } from './rules.js';
import { scanImports } from './scan.js';

// The package's own name leads back into src/.
const entryPoints: Readonly<Record<string, string>> = {
  behest: 'index.ts',
  'behest/testing': 'testing/index.ts',
  'behest/nestjs': 'nestjs/index.ts',
};

/** One message for each import under this folder that breaks the rules, and for each cycle. Types count too. */
export function findViolations(srcDir: string): string[] {
  const files = readdirSync(srcDir, { recursive: true, encoding: 'utf8' }).filter((file) =>
    /\.[cm]?[jt]sx?$/.test(file),
  );
  const imports = files.sort().map((file) => [file, scanImports(readFileSync(join(srcDir, file), 'utf8'))] as const);
  const violations = imports.flatMap(([file, found]) => {
    const top = topOf(file);
    const rule = layers[top];
    if (!rule) return [`src/${top}: no rule says what this may import. Add one to scripts/imports/rules.ts.`];
    return found.flatMap(({ specifier, line }) => {
      const objection = objectToPackage(file, specifier) ?? objectToDirection(file, specifier, rule);
      return objection ? [`src/${file}:${line}: imports '${specifier}', but ${objection}.`] : [];
    });
  });
  // An import does not tell a .tsx file from a .ts file.
  const graph = new Map(
    imports.map(([file, found]) => [
      file.replace(/x$/, ''),
      found.flatMap(({ specifier }) => targetOf(file, specifier) ?? []),
    ]),
  );
  const cycles = findCycles(graph).map((cycle) => `src/${cycle[0]}: is in a cycle: ${cycle.join(' → ')}.`);
  return [...new Set(violations), ...cycles];
}

/** Undefined for a package. */
function targetOf(file: string, specifier: string): string | undefined {
  if (!specifier.startsWith('.')) return entryPoints[specifier];
  return posix.join(posix.dirname(file), specifier).replace(/\.js$/, '.ts');
}

function objectToPackage(file: string, specifier: string): string | undefined {
  const name = topOf(specifier);
  const home = packageHomes[name];
  return home && !isWithin(file, home) ? `only src/${home} may use ${name}` : undefined;
}

function objectToDirection(file: string, specifier: string, rule: Rule): string | undefined {
  const target = targetOf(file, specifier);
  const top = topOf(file);
  if (!target || rule === 'anything' || isWithin(target, top)) return undefined;

  const excepted = rule.except?.find((path) => isWithin(target, path));
  if (excepted) return `${top} may not import ${excepted}`;
  if (rule.may.some((path) => isWithin(target, path))) return undefined;
  return `${top} may import ${rule.may.length > 0 ? `only ${rule.may.join(', ')}` : 'no other folder'}`;
}

function topOf(path: string): string {
  return path.split('/')[0] ?? path;
}

// A rule about a folder still holds if the folder is a single file of that name.
function isWithin(path: string, place: string): boolean {
  return path === place || path === `${place}.ts` || path.startsWith(`${place}/`);
}
