// What a program or a deployment that was written for a release can name is still there.
import { randomUUID } from 'node:crypto';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { buildRelease } from '../../scripts/releases.js';
import { ROOT, start } from '../cli/behest.js';
import { ownNames, serveOne } from '../package/installed.js';
import { emptyFolder, shell } from '../package/shell.js';
import { scratchDatabase } from '../support/postgres.js';
import { run } from '../types/project.js';
import { type Build, releases, today } from './builds.js';

const USER = { user_id: randomUUID(), username: 'kim', email: 'kim@example.com', password_hash: 'hash' };

const read = (build: Build, path: string): string => readFileSync(join(build.folder, path), 'utf8');
const missing = (wanted: readonly string[], from: readonly string[]) => wanted.filter((name) => !from.includes(name));

/** The names in the `export { … }` lines of a file. */
function exportsOf(source: string): string[] {
  const lists = Array.from(source.matchAll(/export (?:type )?\{([^}]*)\}/g), ([, list]) => list.split(','));
  return lists.flat().flatMap((entry) => /\w+(?=\s*$)/.exec(entry) ?? []);
}

/** Each command and each of its flags, such as `claims get --scope <>`, found by following `--help`. */
async function commandLineOf(build: Build, path: string[] = []): Promise<string[]> {
  const { stdout } = await build.behest([...path, '--help']).ended;
  const section = (title: string): string =>
    new RegExp(`^${title}:\n(.*?)(?:\n\n|$(?!\n))`, 'ms').exec(stdout)?.[1] ?? '';
  const flags = Array.from(section('Options').matchAll(/^ {2}(-\S+(?: -\S+)?)( <)?/gm)).flatMap(([, names, value]) =>
    names.split(', ').map((name) => [...path, name + (value ? ' <>' : '')].join(' ')),
  );
  const below = [];
  for (const [name] of section('Commands').matchAll(/(?<=^ {2})(?!help\b)[\w-]+/gm)) {
    below.push(...(await commandLineOf(build, [...path, name])));
  }
  return [...flags, ...below];
}

async function surfaceOf(build: Build): Promise<{ variables: string[]; metrics: string[] }> {
  const names = ownNames();
  const env = { ...names, SENDER: names.BEHEST_NAMESPACE, DATABASE_URL: await scratchDatabase() };
  const options = { cwd: build.project(), env: { ...env, SHARED_FOLDER: emptyFolder() } };
  const { code, stdout, stderr } = await start(process.execPath, ['surface.mjs'], options).ended;
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

function documentedVariablesOf(build: Build): string[] {
  const pages = readdirSync(join(build.folder, 'docs'), { recursive: true }).filter((name) => name.endsWith('.md'));
  return pages.flatMap((page) => read(build, `docs/${page}`).match(/\bBEHEST_[A-Z_]+/g) ?? []);
}

describe.each(releases)("the release $name, on today's package", (release) => {
  let project: string;

  beforeAll(() => {
    project = today.project(release);
    for (const folder of ['examples', 'templates/service/src', 'templates/service/test', 'test/types/fixtures']) {
      cpSync(join(release.folder, folder), join(project, folder), { recursive: true });
    }
  });

  test('its examples, its template, its tests of types and an import of each of its exports compile', async () => {
    const entries = Object.entries(JSON.parse(read(release, 'package.json')).exports).filter(([, to]) => to.types);
    expect(entries.length).toBeGreaterThan(1);
    for (const [index, [path, to]] of entries.entries()) {
      const names = exportsOf(read(release, (to.require ?? to).types));
      expect(names).not.toEqual([]);
      writeFileSync(join(project, `entry-${index}.ts`), `export type { ${names} } from '${join('behest', path)}';`);
    }
    const compilerOptions = { target: 'ES2023', module: 'NodeNext', types: ['node'], strict: true, noEmit: true };
    writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
    const tsc = join(ROOT, 'node_modules/.bin/tsc');
    expect(await run(tsc, [], { cwd: project })).toEqual({ ok: true, stdout: '', stderr: '' });
  });

  test('each value that it exports is exported', async () => {
    const program =
      "console.log(Object.keys({ ...(await import('behest')), ...(await import('behest/testing')) }) + '')";
    const valuesIn = async (cwd: string) => (await shell(`node --input-type=module -e "${program}"`, cwd)).trim();
    const [then, now] = await Promise.all([release.project(), project].map(valuesIn));
    expect(then).toContain('startWorker');
    expect(missing(then.split(','), now.split(','))).toEqual([]);
  });

  test('its demo passes its own checks', async () => {
    const names = ownNames();
    const jiti = join(ROOT, 'node_modules/.bin/jiti');
    const { code, stdout, stderr } = await start(jiti, ['examples/quickstart/demo.ts'], { cwd: project, env: names })
      .ended;
    expect(code, stdout + stderr).toBe(0);
    expect(stdout).toContain('✓ The command has expired');
  });

  test.each([
    ['bank', 'open_account --to bank.accounts', { account_number: '123-456', initial_balance: '1.5' }],
    ['accounts', 'register_user --to conduit.accounts', USER],
  ])('its example %s starts, answers and stops', async (example, command, data) => {
    const send = [...command.split(' '), '--data', JSON.stringify(data), '--consistency', 'strong'];
    const env = { DATABASE_URL: await scratchDatabase(), BEHEST_CONSISTENCY_TIMEOUT_MS: '60000' };
    expect(await serveOne(project, `examples/${example}/service.ts`, send, env)).toMatchObject({ response: 201 });
  });

  test('each of its commands and flags is there', async () => {
    const [then, now] = await Promise.all([release, today].map((build) => commandLineOf(build)));
    expect(then).toEqual(expect.arrayContaining(['-V', 'send --to <>', 'dead-letters replay --as-admitted']));
    expect(missing(then, now)).toEqual([]);
  }, 300_000);

  test('each of its variables is still read and documented, and each of its metrics is kept', async () => {
    const [then, now] = [await surfaceOf(release), await surfaceOf(today)];
    expect(then.variables).toEqual(expect.arrayContaining(['KAFKA_BROKERS', 'BEHEST_MAX_BATCH_BYTES']));
    expect(missing(then.variables, now.variables)).toEqual([]);
    expect(missing(documentedVariablesOf(release), documentedVariablesOf(today))).toEqual([]);
    expect(missing(then.metrics, now.metrics)).toEqual([]);
  });
});

test('a clone without the history of a release says how to get it', async () => {
  const clone = emptyFolder();
  await shell('git init', clone);
  await expect(buildRelease('0'.repeat(40), clone)).rejects.toThrow(/release 0000000 .* git fetch --unshallow/);
});
