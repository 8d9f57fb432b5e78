import type { Command } from 'commander';
import { formatLogsWith } from '../telemetry/log-format.js';
import { printOnlyJson } from './output/print.js';

/** Gives `--json` to every command under `parent`. Call it last, so that no command has to remember the flag. */
export function addJsonFlag(parent: Command): void {
  for (const command of parent.commands) addJsonFlag(command);
  if (parent.commands.length > 0) return;
  if (!parent.options.some(({ long }) => long === '--json')) parent.option('--json', 'print JSON on a terminal too');
  parent.on('option:json', () => {
    printOnlyJson();
    formatLogsWith((json) => json);
  });
}
