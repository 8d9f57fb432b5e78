import type { Command } from 'commander';
import { print } from '../output/print.js';

const HELP = `
Examples:
  behest init orders    a new project, in the folder orders
  behest init           in this folder

A new project gets a copy of this Behest in vendor/, so it installs without a
registry that has Behest. A folder with a package.json gets only the service,
its test and a Compose file. No file is ever overwritten.`;

async function init(folder: string): Promise<void> {
  const { writeProject } = await import('./init/project.js');
  const report = await writeProject(folder);
  await print(report, () => [
    ...report.written.map((name) => `Wrote ${name}`),
    ...report.kept.map((name) => `Kept your ${name}`),
    '',
    `Next, in ${report.folder}:`,
    ...report.next.map((line) => `  ${line}`),
  ]);
}

export function declareInit(program: Command): void {
  program
    .command('init')
    .description('write a working service with a test')
    .argument('[folder]', 'where to write it; created if it is missing', '.')
    .addHelpText('after', HELP)
    .action(init);
}
