import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { layers, packageHomes, type Rule } from './rules.js';
import { scanImports } from './scan.js';

// The package's own name leads back into src/.
const entryPoints: Readonly<Record<string, string>> = { behest: 'index.ts', 'behest/testing': 'testing/index.ts' };

/** One message for each import under this folder that breaks the rules, starting with its file and line. */
export function findViolations(srcDir: string): string[] {
  const files = readdirSync(srcDir, { recursive: true, encoding: 'utf8' }).filter((file) => /\.[cm]?[jt]s$/.test(file));
  const violations = files.sort().flatMap((file) => {
    const top = topOf(file);
    const rule = layers[top];
    if (!rule) return [`src/${top}: no rule says what this may import. Add one to scripts/imports/rules.ts.`];
    return scanImports(readFileSync(join(srcDir, file), 'utf8')).flatMap(({ specifier, line }) => {
      const objection = objectToPackage(file, specifier) ?? objectToDirection(file, specifier, rule);
      return objection ? [`src/${file}:${line}: imports '${specifier}', but ${objection}.`] : [];
    });
  });
  return [...new Set(violations)];
}

function objectToPackage(file: string, specifier: string): string | undefined {
  const name = topOf(specifier);
  const home = packageHomes[name];
  return home && !isWithin(file, home) ? `only src/${home} may use ${name}` : undefined;
}

function objectToDirection(file: string, specifier: string, rule: Rule): string | undefined {
  const target = specifier.startsWith('.')
    ? posix.join(posix.dirname(file), specifier).replace(/\.js$/, '.ts')
    : entryPoints[specifier];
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
