import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { PlainKafka, uniqueName } from '../support/kafka.js';
import { behest, MAIN, PRETEND_TERMINAL, project, ROOT, start } from './behest.js';

const kafka = new PlainKafka();
afterAll(() => kafka.close());

const domain = uniqueName('manual');
const read = (path) => readFileSync(join(ROOT, path), 'utf8').replaceAll('conduit', domain);
const manual = read('docs/reference/cli.md');
const blocks = (kind) =>
  Array.from(manual.matchAll(new RegExp(`\`\`\`${kind}\\n(.*?)\`\`\``, 'gs')), (found) => found[1]);

it('the examples of docs/reference/cli.md print what it shows', async () => {
  for (const kind of ['commands', 'dead-letters']) kafka.deleteOnClose(`${domain}.accounts.${kind}`);
  const cwd = project({
    'service.ts': read('examples/quickstart/service.ts'),
    'commands.ts': read('examples/quickstart/commands.ts'),
    // The examples wait for the default time, which a busy machine could pass.
    'bin/behest': `#!/bin/sh
      if [ "$1" = send ]; then set -- "$@" --timeout 1m; fi
      exec '${process.execPath}' --import '${PRETEND_TERMINAL}' '${MAIN}' "$@"`,
  });
  chmodSync(join(cwd, 'bin/behest'), 0o755);
  const shell = (script) => start('sh', ['-c', script], { cwd, env: { PATH: `${cwd}/bin:${process.env.PATH}` } });

  const worker = shell(`exec ${blocks('sh')[0]}`);
  await expect.poll(() => worker.stderr).toContain('worker started');
  const steps = blocks('console').flatMap((block) => block.split(/^\$ /m).slice(1));
  expect(steps.length).toBeGreaterThan(5);
  for (const step of steps) {
    const [command] = /^.*<<END\n[\s\S]*?\nEND\n|^(?:.*\\\n)*.*\n/.exec(step);
    const { stdout, stderr } = await shell(command).ended;
    expect(stdout + stderr, command).toBe(step.slice(command.length));
  }
  worker.child.kill('SIGTERM');
  expect((await worker.ended).code).toBe(0);
});

it.each(['send', 'claims release'])('docs/reference/cli.md has every flag of behest %s', async (command) => {
  const { stdout } = await behest([...command.split(' '), '--help']);
  const flags = stdout.match(/(?<=^ {2})--[a-z-]+/gm);
  expect(flags.filter((flag) => !manual.includes(`\`${flag}\``))).toEqual([]);
});
