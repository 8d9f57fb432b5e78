import type { Command } from 'commander';
import { expect, test } from 'vitest';
import { declareProgram } from '../../src/cli/program.js';
import { behestOnTerminal, jsonLines, MAIN, project, start } from './behest.js';

const leavesOf = (command: Command, path: string): [string, Command][] =>
  command.commands.length === 0
    ? [[path, command]]
    : command.commands.flatMap((child) => leavesOf(child, `${path} ${child.name()}`));

test('every command takes --json, and acts on it', () => {
  const leaves = leavesOf(declareProgram(), 'behest');
  expect(leaves.map(([path]) => path)).toEqual(expect.arrayContaining(['behest init', 'behest schemas export']));
  const lacking = leaves.filter(
    ([, command]) => !/^ {2}--json /m.test(command.helpInformation()) || command.listenerCount('option:json') < 2,
  );
  expect(lacking.map(([path]) => path)).toEqual([]);
});

const cwd = project({
  'package.json': '{}',
  'service.mjs': `
    import { defineCommand, defineService, handle } from 'behest';
    import { z } from 'zod';
    const Ping = defineCommand('ping', { input: z.object({ n: z.number() }) });
    export default defineService({ identity: { domain: 'a', context: 'b' }, handlers: [handle(Ping, { run() {} })] });`,
});

test.concurrent.each([
  ['init', { written: expect.arrayContaining(['src/service.ts']) }],
  ['describe service.mjs', { asyncapi: '3.0.0' }],
])('behest %s --json prints JSON on a terminal', async (line, expected) => {
  const { stdout } = await behestOnTerminal([...line.split(' '), '--json'], { cwd });
  expect(JSON.parse(stdout)).toMatchObject(expected);
});

test('behest run --json logs JSON on a terminal', async () => {
  const terminal = 'data:text/javascript,Object.assign(process.stderr,{isTTY:true,hasColors:()=>false})';
  // The first variable is warned of, and the second ends the start before any server is asked.
  const env = { BEHEST_PORT: 'tcp://behest:80', BEHEST_MIGRATE: 'perhaps' };
  const args = ['--import', terminal, MAIN, 'run', 'service.mjs', '--json'];
  const { stderr } = await start(process.execPath, args, { cwd, env }).ended;
  expect(jsonLines(stderr.replace(/^behest: .*\n/m, ''))).toMatchObject([{ level: 'warn' }]);
});
