// Behest as a user gets it: installed by npm into an empty project outside the checkout.
import { existsSync, mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { expect, inject, onTestFinished } from 'vitest';
import { withLock } from '../../scripts/stack/lock.js';
import { start } from '../cli/behest.js';
import { uniqueName } from '../support/kafka.js';
import { PATIENCE_MS, removeFromServers } from '../support/service.js';
import { root, run } from '../types/project.js';
import { emptyFolder, pathWith, shell } from './shell.js';

const INSTALL = 'npm install --no-audit --no-fund';

/** A folder that is filled once in a run, by the first test file that asks for it. */
async function shared(name: string, fill: (folder: string) => Promise<unknown>): Promise<string> {
  const folder = join(inject('runFolder') ?? expect.fail('Run this file with: npm run test:release'), name);
  await withLock(`${folder}.lock`, async () => {
    if (existsSync(`${folder}.done`)) return;
    mkdirSync(folder, { recursive: true });
    await fill(folder);
    writeFileSync(`${folder}.done`, '');
  });
  return folder;
}

/** Packs dist/ as it is, since other tests run from it. */
export async function pack(): Promise<{ archive: string; files: string[] }> {
  const folder = await shared('packed', (to) =>
    shell(`npm pack --ignore-scripts --json --pack-destination '${to}' > '${to}/listing.json'`, root),
  );
  const [{ filename, files }] = JSON.parse(readFileSync(join(folder, 'listing.json'), 'utf8'));
  return { archive: join(folder, filename), files: files.map(({ path }) => path) };
}

async function install(spec: string, folder: string): Promise<string> {
  writeFileSync(join(folder, 'package.json'), '{"type":"module"}');
  await shell(`${INSTALL} '${spec}' zod@4 @types/node@20`, folder);
  return folder;
}

/** A project with `spec` and zod installed, and nothing else. */
export const projectWith = (spec: string): Promise<string> => install(spec, emptyFolder());

/**
 * A project of the caller's own, with the packed package, zod and `packages`. Behest is installed once in a run, and
 * each project has hard links to those files, so a test must not edit one in node_modules. Allow it `INSTALL_MS`.
 */
export async function installedProject(...packages: string[]): Promise<string> {
  const { archive } = await pack();
  const original = await shared('installed', (folder) => install(archive, folder));
  const project = emptyFolder();
  await shell(`cp -al '${original}/node_modules' . && rm node_modules/.package-lock.json`, project);
  // npm wrote the archive's path relative to the original.
  for (const name of ['package.json', 'package-lock.json']) {
    const text = readFileSync(join(original, name), 'utf8');
    writeFileSync(
      join(project, name),
      text.replace(/"file:[^"]*"/g, JSON.stringify(`file:${relative(project, archive)}`)),
    );
  }
  if (packages.length > 0) await shell(`${INSTALL} ${packages.map((spec) => `'${spec}'`).join(' ')}`, project);
  return project;
}

/** Variables that give a worker names of its own, which are removed from the servers when the test ends. */
export function ownNames(): { BEHEST_NAMESPACE: string } & Record<string, string> {
  const name = uniqueName('package');
  onTestFinished(() => removeFromServers(name));
  return { BEHEST_NAMESPACE: name, BEHEST_PARTITIONS: '1', BEHEST_CONNECT_TIMEOUT_MS: `${PATIENCE_MS}` };
}

/** The quickstart's two modules and the program that sends to them, as the README shows them. */
function readmeExample(): Record<string, string> {
  const blocks = Array.from(
    readFileSync(join(root, 'README.md'), 'utf8').matchAll(/^```ts\n(.*?)^```/gms),
    (m) => m[1],
  );
  const having = (text: string): string => blocks.find((block) => block.includes(text)) ?? expect.fail(`no ${text}`);
  return {
    commands: having('// examples/quickstart/commands.ts'),
    service: having('// examples/quickstart/service.ts'),
    // A busy machine could pass the default timeout.
    send: having('client.request(').replace('createClient({', `createClient({ timeoutMs: ${PATIENCE_MS},`),
  };
}

/** Runs the README's example in a project, and gives what it printed. It has no syntax that JavaScript lacks. */
export async function runReadmeExample(project: string, language: 'ts' | 'js', node: string): Promise<string> {
  const { BEHEST_NAMESPACE: domain, ...variables } = ownNames();
  const folder = mkdtempSync(join(project, `${language}-`));
  for (const [name, text] of Object.entries(readmeExample())) {
    writeFileSync(join(folder, `${name}.${language}`), text.replaceAll('conduit', domain));
  }
  const line = language === 'ts' ? '../node_modules/.bin/jiti send.ts' : 'node send.js';
  return shell(line, folder, { ...variables, PATH: pathWith(node) });
}

/** What tsc has against the README's example and the package's own declarations. */
export async function typeErrors(project: string): Promise<string> {
  const folder = mkdtempSync(join(project, 'types-'));
  const files = { ...readmeExample(), kit: "export * from 'behest/testing';" };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, `${name}.ts`), text);
  const compilerOptions = { module: 'NodeNext', types: ['node'], strict: true, skipLibCheck: false, noEmit: true };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  const { stdout, stderr } = await run(join(root, 'node_modules/.bin/tsc'), [], { cwd: folder });
  return stdout + stderr;
}

/** Starts a worker, has it answer one command, and stops it with SIGTERM. */
export async function serveOne(project: string, module: string, send: string[], variables = {}): Promise<object> {
  const env = { ...ownNames(), ...variables };
  const behest = join(project, 'node_modules/.bin/behest');
  const worker = start(behest, ['run', module], { cwd: project, env });
  await expect.poll(() => worker.stderr).toContain('worker started');
  const reply = await sendTo(env.BEHEST_NAMESPACE, behest, send);
  worker.child.kill('SIGTERM');
  expect((await worker.ended).code).toBe(0);
  return reply;
}

export async function sendTo(namespace: string, behest: string, args: string[]): Promise<object> {
  const topics = ['--topic', `${namespace}.commands`, '--reply-topic', `${namespace}.replies`];
  const env = { BEHEST_CONNECT_TIMEOUT_MS: `${PATIENCE_MS}` };
  const { stdout, stderr } = await start(behest, ['send', ...args, ...topics, '--timeout', '1m'], { env }).ended;
  expect(stdout, stderr).not.toBe('');
  return JSON.parse(stdout);
}
