import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { expect, test } from 'vitest';
import { declareProgram } from '../../src/cli/program.js';
import { REASONS } from '../../src/parking/entry.js';
import { ROOT } from '../cli/behest.js';

const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
const reference = read('docs/reference/cli.md');
const runbook = read('docs/guides/runbook.md');

const leavesOf = (command: Command): Command[] =>
  command.commands.length > 0 ? command.commands.flatMap(leavesOf) : [command];

/** Parses a command line as the real program does, with actions that do nothing. */
function parse(line: string): void {
  const program = declareProgram().exitOverride();
  for (const command of program.commands) command.exitOverride();
  for (const leaf of leavesOf(program)) leaf.exitOverride().action(() => {});
  const words = line.match(/'[^']*'|\S+/g).map((word) => word.replaceAll("'", ''));
  program.parse(words, { from: 'user' });
}

/** The part of a page under a heading of the second level. */
const section = (page: string, heading: string): string =>
  page.split(/^## /m).find((part) => part.startsWith(`${heading}\n`)) ?? '';

const missingFrom = (text: string, names: readonly string[]) => names.filter((name) => !text.includes(`\`${name}\``));
const whysIn = (path: string): string[] => read(path).match(/(?<=(?:refuse|skip)\(\s*')\w+/g) ?? [];

test.each(['guides/failures', 'guides/runbook', 'guides/recovery', 'reference/cli'])(
  'every command line in docs/%s.md is accepted',
  (page) => {
    const lines = read(`docs/${page}.md`).match(/(?<=behest )[a-z -]+ \S*service\.ts[^`\n]*/g);
    expect(lines.length).toBeGreaterThan(5);
    for (const line of lines) expect(() => parse(line), line).not.toThrow();
  },
);

test.each(['status', 'doctor', 'inspect', 'dead-letters', 'parked'])(
  'docs/reference/cli.md has every flag of behest %s',
  (name) => {
    const command = declareProgram().commands.find((one) => one.name() === name);
    const flags = leavesOf(command).flatMap(({ options }) => options.map(({ long }) => long));
    const text = section(reference, 'What all commands share') + section(reference, `behest ${name}`);
    expect(missingFrom(text, flags)).toEqual([]);
  },
);

test('docs/reference/cli.md has every reason why a replay sends nothing', () => {
  const sources = readdirSync(join(ROOT, 'src/operations')).filter((name) => name.startsWith('replay'));
  const whys = sources.flatMap((name) => whysIn(`src/operations/${name}`));
  expect(whys).toContain('Forgotten');
  expect(missingFrom(section(reference, 'behest dead-letters'), whys)).toEqual([]);
});

test('the reference has every reason to be parked, and every refusal to run or cancel', () => {
  const whys = whysIn('src/operations/parked/actions.ts');
  expect(whys).toContain('NotTimed');
  expect(missingFrom(section(reference, 'behest parked'), whys)).toEqual([]);
  expect(missingFrom(section(read('docs/reference/waiting.md'), 'Why a command waits'), REASONS)).toEqual([]);
});

const alerts = read('k8s/components/monitoring/alerts.yaml')
  .split('- alert: ')
  .slice(1)
  .map((rule) => ({ name: rule.split('\n')[0], rule }));

test('the runbook has a section for each alert, and for no other', () => {
  expect(runbook.match(/(?<=^## )Behest\w+$/gm).sort()).toEqual(alerts.map(({ name }) => name).sort());
});

test.each(alerts)('$name points to its section of the runbook, which has every part', ({ name, rule }) => {
  expect(rule).toContain(`runbook: docs/guides/runbook.md#${name.toLowerCase()}\n`);
  const parts = ['What it means.', 'What users notice.', 'What to look at.', 'What to do.', 'It is over when'];
  expect(section(runbook, name).match(/(?<=^\*\*)[^*]+(?=\*\*)/gm)).toEqual(parts);
  expect(runbook).toContain(`[${name}](#${name.toLowerCase()})`);
});

test('the runbook names only metrics that the reference lists', () => {
  expect(missingFrom(read('docs/reference/observability.md'), runbook.match(/\bbehest_\w+/g))).toEqual([]);
});
