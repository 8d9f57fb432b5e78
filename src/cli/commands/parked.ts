import { type Command, InvalidArgumentError } from 'commander';
import { stringifyJson } from '../../codec/json/json.js';
import type { ParkedFilter } from '../../operations/parked/find.js';
import type { ParkedView } from '../../operations/parked/view.js';
import { REASONS } from '../../parking/entry.js';
import type { Reason } from '../../parking/wait.js';
import { shorten } from '../../protocol/text.js';
import { EXIT } from '../exit-codes.js';
import { changing } from '../input/confirm.js';
import * as value from '../input/flag-values.js';
import { complain, hasReader, isForPeople, printLines } from '../output/print.js';
import { untilText } from '../output/readable-waiting.js';
import { Listing, type Row } from '../output/table.js';
import { serviceCommand, withConnections } from '../service-command.js';
import { act } from './parked/act.js';

const HELP = `
Examples:
  behest parked list service.ts --request charge --reason retry
  behest parked run service.ts remind-42
  behest parked cancel service.ts --request send_reminder --dry-run

A command is named by its id. Give these commands the workers' variables. They
need Kafka and Redis. What they change takes effect when a worker runs.

Exit codes: 0 done; 1 an error, or more may be parked than was found; 2 run or
cancel found none or refused one, or the answer to its question was no.`;

function anotherReason(text: string, earlier: readonly Reason[] = []): Reason[] {
  const reason = REASONS.find((known) => known === text);
  if (!reason) throw new InvalidArgumentError(`It must be one of ${REASONS.join(', ')}.`);
  return [...earlier, reason];
}

const anotherId = (text: string, earlier: readonly string[] = []): string[] => [...earlier, value.id(text)];

function rowOf({ id, request, reason, attempts, since, until, data }: ParkedView): Row {
  const shown = data === null ? null : shorten(stringifyJson(data), 60);
  return [id, shorten(request, 40), reason, attempts, since, untilText(reason, until), shown];
}

function list(
  path: string,
  ids: string[],
  { limit = Infinity, ...filter }: ParkedFilter & { limit?: number },
): Promise<void> {
  return withConnections(path, async (connections) => {
    const [{ findParked }, { openIndexes, whyIncomplete }, { viewOf }] = await Promise.all([
      import('../../operations/parked/find.js'),
      import('../../operations/parked/indexes.js'),
      import('../../operations/parked/view.js'),
    ]);
    const { indexes } = await openIndexes(connections);
    const incomplete = await connections.inTime('Kafka or Redis', whyIncomplete(indexes));
    const listing = new Listing(['ID', 'REQUEST', 'REASON', 'ATTEMPTS', 'SINCE', 'UNTIL', 'DATA'], rowOf);
    let limited = false;
    for await (const page of findParked(connections, indexes, { ...filter, ids })) {
      const shown = page.slice(0, limit - listing.count);
      await listing.add(await Promise.all(shown.map((found) => viewOf(connections, found))));
      limited = shown.length < page.length;
      if (limited || !hasReader()) break;
    }
    if (limited) complain(`only the first ${limit} are shown`);
    else if (listing.count === 0 && !incomplete && isForPeople())
      await printLines([`No parked command of ${connections.settings.namespace} matches.`]);
    if (incomplete) complain(incomplete);
    process.exitCode = incomplete ? EXIT.error : EXIT.done;
  });
}

export function declareParked(program: Command): void {
  const parked = program
    .command('parked')
    .description("list, run or cancel a service's parked commands")
    .addHelpText('afterAll', HELP);
  const declare = (name: string, description: string): Command =>
    serviceCommand(parked, name, description)
      .argument('[ids...]', "commands' ids (default: all that fit the filters)", anotherId)
      .option('--request <name>', 'only of this request; it may be repeated', value.another)
      .option('--reason <reason>', 'only with this reason, such as delayed; it may be repeated', anotherReason)
      .option('--tenant <tenant>', "only this tenant's; needed with ids in a service that has tenants");

  declare('list', 'print a line for each: what it is, why it waits and until when')
    .option('--limit <count>', 'print no more than this many', value.count)
    .action(list);
  changing(declare('run', 'end the wait of commands that wait for a time')).action(act('run'));
  changing(declare('cancel', 'give commands the outcome 410 instead of running them')).action(act('cancel'));
}
