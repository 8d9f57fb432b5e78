// Checks every ```ts block in README.md and docs/*.md. A block's first line says which of three kinds it is:
//
//   // examples/bank/account.ts   The rest is a verbatim piece of that file, which its own tests run. The page's
//                                 program may import the files of that folder, as './account.js'.
//   // commands.ts                A module of the page, which its program must import, as './commands.js'.
//   anything else                 Part of the page's program: these blocks are joined in order.
//
// Each program is compiled strictly against the built package and run by Node against the real servers. It must end
// by itself, with exit code 0. The comment after a `console.log(…);` is what that line must print.
//
// So that runs cannot meet, each domain that a page names (`domain: 'shop'`) gets a unique prefix, also where it
// starts a name in quotes (`'shop.orders.replies'`). The prefix is taken out of the output again.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { kafkaBrokers, uniqueName } from './support/kafka.js';
import { scratchDatabase } from './support/postgres.js';
import { PATIENCE_MS, redisUrl, removeFromServers } from './support/service.js';
import { Project, root, run } from './types/project.js';

const read = (path: string) => readFileSync(join(root, path), 'utf8');
const filesIn = (folder: string, ending: string) =>
  readdirSync(join(root, folder), { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith(ending));

function pageAt(path: string) {
  const copies: { file: string; text: string }[] = [];
  const modules = new Map<string, string>();
  let program = '';
  for (const [, indent, indented] of read(path).matchAll(/^( *)```(?:ts|typescript)\b.*\n([\s\S]*?)^ *```/gm)) {
    const block = indented.replaceAll(new RegExp(`^${indent}`, 'gm'), '');
    const [firstLine, file] = /^\/\/ ([\w./-]+\.ts)\b.*\n/.exec(block) ?? [];
    if (!file) program += block;
    else if (file.startsWith('examples/')) copies.push({ file, text: block.slice(firstLine.length) });
    else modules.set(file, (modules.get(file) ?? '') + block);
  }
  return { path, copies, modules, program };
}

const pages = ['README.md', ...filesIn('docs', '.md').map((name) => `docs/${name}`)]
  .filter((path) => path !== 'docs/tutorial.md' && existsSync(join(root, path))) // test/package runs the tutorial.
  .map(pageAt);

test.each(pages.flatMap(({ path, copies }) => copies.map((copy) => ({ path, ...copy }))))(
  '$path quotes $file as it is',
  ({ file, text }) => expect(read(file)).toContain(text),
);

describe('the program of', () => {
  const runId = uniqueName('docs');
  const project = new Project();
  const programs = pages
    .filter(({ program, modules }) => program !== '' || modules.size > 0)
    .map((page, number) => ({ ...page, folder: `page-${number}`, prefix: `${runId}-${number}-` }));
  let errors: string[];

  function writeFiles({ copies, modules, program, folder, prefix }: (typeof programs)[number]): void {
    const examples = copies.flatMap(({ file }) =>
      filesIn(dirname(file), '.ts').map((name) => [name, read(join(dirname(file), name))] as const),
    );
    const files = new Map([...examples, ...modules, ['program.ts', program]]);
    const domains = Array.from([...files.values()].join().matchAll(/domain: '([\w-]+)'/g), ([, domain]) => domain);
    const names = new RegExp(`(?<=domain: ')|(?<=')(?=(${domains.join('|') || '$^'})\\.)`, 'g');
    for (const [name, text] of files) project.write(join(folder, name), text.replace(names, prefix));
  }

  beforeAll(async () => {
    await project.install();
    // Examples keep the default timeout, which a busy machine could pass.
    const compose = join(project.dist, 'definition/compose.js');
    writeFileSync(compose, readFileSync(compose, 'utf8').replace(/(?<=DEFAULT_TIMEOUT_MS = )\d+/, `${PATIENCE_MS}`));
    programs.forEach(writeFiles);
    const mains = programs.map(({ folder }) => `${folder}/program.ts`);
    errors = await project.compile(mains, { skipLibCheck: true });
  });

  afterAll(async () => {
    project.remove();
    await removeFromServers(runId);
  });

  test.each(programs)('$path compiles, runs and prints what it says', async ({ folder, modules, program, prefix }) => {
    expect(errors.filter((error) => error.startsWith(`${folder}/`) || !error.startsWith('page-'))).toEqual([]);
    const cwd = join(project.folder, folder);
    const unused = [...modules.keys()].filter((name) => !existsSync(join(cwd, name.replace(/ts$/, 'js'))));
    expect(unused, 'modules that the program does not import').toEqual([]);

    const env = {
      ...process.env,
      KAFKA_BROKERS: kafkaBrokers().join(),
      REDIS_URL: redisUrl(),
      DATABASE_URL: await scratchDatabase(),
      BEHEST_CONSISTENCY_TIMEOUT_MS: `${PATIENCE_MS}`,
      BEHEST_PARTITIONS: '2',
      BEHEST_CONNECT_TIMEOUT_MS: `${PATIENCE_MS}`,
      FORCE_COLOR: undefined,
    };
    const { ok, stdout, stderr } = await run(process.execPath, ['program.js'], { cwd, env });
    expect(ok, `${stdout}${stderr}`).toBe(true);

    let unread = ` ${stdout.replaceAll(prefix, '').replace(/\s+/g, ' ')} `;
    for (const [, promised] of program.matchAll(/console\.log\(.*\); \/\/ (.*)/g)) {
      expect(unread).toContain(` ${promised} `);
      unread = unread.slice(unread.indexOf(` ${promised} `) + promised.length + 1);
    }
  });
});
