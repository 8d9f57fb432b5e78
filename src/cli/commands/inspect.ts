import type { Command } from 'commander';
import type { SearchOptions } from '../../operations/command-search.js';
import { quote } from '../../protocol/text.js';
import { EXIT } from '../exit-codes.js';
import * as value from '../input/flag-values.js';
import { complain, isForPeople, print } from '../output/print.js';
import { progress } from '../output/progress.js';
import { readableInspection } from '../output/readable-inspection.js';
import { serviceCommand, withConnections } from '../service-command.js';

const HELP = `
Examples:
  behest inspect service.ts 0b1f7d52-3c0e-4f6b-9a57-6d3f1c2e8a10
  behest inspect service.ts order-42 --since 2h --json
  behest inspect service.ts --key account-111

Give it the workers' variables. It changes nothing. It searches the command
topics, the dead letters and the events, all of them unless --since is given.

Exit codes: 0 found; 1 an error, or something could not be searched; 2 not found.`;

function inspect(
  path: string,
  given: string | undefined,
  flags: Omit<SearchOptions, 'id'> & { key?: string },
): Promise<void> {
  const id = given ?? flags.key;
  if (id === undefined || (given !== undefined && flags.key !== undefined))
    throw new Error('give either an id or --key, as in: behest inspect service.ts order-42');
  const search = { ...flags, id, byKey: given === undefined };
  return withConnections(path, async (connections) => {
    const found = await (await import('../../operations/inspect.js')).inspect(connections, search, progress);
    const empty = found.commands.length + found.events.length === 0;
    if (!empty || !isForPeople()) await print(found, () => readableInspection(found));
    for (const problem of found.problems) complain(problem);
    if (found.limited) complain(`only ${flags.limit} of each kind are shown: raise --limit`);
    if (empty) complain(`nothing was found of ${quote(id)} in ${connections.settings.namespace}`);
    const untold = empty || found.commands.some(({ tenant }) => tenant === undefined);
    if (untold && connections.service.spec.tenant && flags.tenant === undefined)
      complain("an outcome is stored under its command's tenant: add --tenant");
    process.exitCode = found.problems.length > 0 ? EXIT.error : empty ? EXIT.refused : EXIT.done;
  });
}

export function declareInspect(program: Command): void {
  serviceCommand(program, 'inspect', 'show what happened to a command, and what caused what')
    .argument('[id]', "a command's id, or a correlation id", value.id)
    .option('--key <key>', 'in place of an id: all commands on the topics that have this record key')
    .option('--since <time>', 'search only from this time on: 2h, 7d, 2026-12-21 or 2026-12-21T10:15:00Z', value.moment)
    .option('--tenant <tenant>', "only this tenant's (default: that of each command that is found)")
    .option('--limit <count>', 'the most records, dead letters and events to keep, of each', value.count, 1000)
    .addHelpText('after', HELP)
    .action(inspect);
}
