import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { expect, test } from 'vitest';
import { declareDeadLetters } from '../../src/cli/commands/dead-letters.js';
import { declareDoctor } from '../../src/cli/commands/doctor.js';
import { declareInspect } from '../../src/cli/commands/inspect.js';
import { declareParked } from '../../src/cli/commands/parked.js';
import { declareStatus } from '../../src/cli/commands/status.js';
import { REASONS } from '../../src/parking/entry.js';
import { ROOT } from '../cli/behest.js';

const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');
const manual = read('docs/guides/failures.md');

/** The commands as they are declared, with actions that do nothing. */
function declared(commands = [declareStatus, declareDoctor, declareInspect, declareDeadLetters]) {
  const program = new Command().exitOverride();
  for (const declare of commands) declare(program);
  const leaves = program.commands.flatMap((command) => (command.commands.length > 0 ? command.commands : command));
  return { program, leaves: leaves.map((leaf) => leaf.action(() => {})) };
}

test('every command line in docs/guides/failures.md is accepted', () => {
  const lines = manual.match(/(?<=behest )[a-z -]+ \S*service\.ts[^`\n]*/g);
  expect(lines.length).toBeGreaterThan(5);
  for (const line of lines)
    expect(() => declared().program.parse(line.split(' '), { from: 'user' }), line).not.toThrow();
});

test('docs/guides/failures.md has every flag, and every reason why a replay sends nothing', () => {
  const flags = declared().leaves.flatMap(({ options }) => options.map(({ long }) => long));
  const sources = readdirSync(join(ROOT, 'src/operations')).filter((name) => name.startsWith('replay'));
  const whys = sources.flatMap((name) => read(`src/operations/${name}`).match(/(?<=(?:refuse|skip)\(\s*')\w+/g));
  expect(whys).toContain('Forgotten');
  expect([...flags, ...whys].filter((name) => !manual.includes(`${name}\``))).toEqual([]);
});

test('docs/reference/parked-commands.md has only lines that are accepted, and every flag, reason and refusal', () => {
  const page = read('docs/reference/parked-commands.md');
  const lines = page.match(/(?<=behest )[a-z -]+ service\.ts[^`\n]*/g);
  expect(lines.length).toBeGreaterThan(3);
  const parse = (line) =>
    declared([declareStatus, declareInspect, declareParked]).program.parse(line.split(' '), { from: 'user' });
  for (const line of lines) expect(() => parse(line), line).not.toThrow();
  const flags = declared([declareParked]).leaves.flatMap(({ options }) => options.map(({ long }) => long));
  const whys = read('src/operations/parked/actions.ts').match(/(?<=(?:refuse|skip)\(\s*')\w+/g);
  expect([...flags, ...whys, ...REASONS].filter((name) => !page.includes(`${name}\``))).toEqual([]);
});
