import type { Command } from 'commander';
import { stringifyJson } from '../../codec/json/json.js';
import type { LetterState } from '../../operations/letter-state.js';
import { type LetterSummary, type LetterView, summaryOf, viewOf } from '../../operations/letter-view.js';
import type { LetterFilter } from '../../operations/letters.js';
import { shorten } from '../../protocol/text.js';
import { EXIT } from '../exit-codes.js';
import { changing } from '../input/confirm.js';
import * as value from '../input/flag-values.js';
import { complain, isForPeople, print, printLines } from '../output/print.js';
import { Listing, type Row, table } from '../output/table.js';
import { serviceCommand, withConnections } from '../service-command.js';
import { groups } from './dead-letters/groups.js';
import { lettersWithStates } from './dead-letters/letters-with-states.js';
import { replay } from './dead-letters/replay.js';

const HELP = `
Examples:
  behest dead-letters groups service.ts --since 1d
  behest dead-letters list service.ts --reason Failed --since 2h
  behest dead-letters show service.ts 0:17
  behest dead-letters replay service.ts --request pay --since 2h --dry-run
  behest dead-letters replay service.ts 0:17 order-42 --yes

A dead letter is named by its place, as list prints it, or by its command's id.
Give these commands the workers' variables. groups, list and show need only
Kafka, and tell what is mended if Redis and PostgreSQL answer too.

Exit codes: 0 done; 1 an error; 2 show or replay found none, replay refused one,
or the answer to its question was no.`;

const NAMES = "places such as 0:17, or commands' ids";

type Stated<Shown> = Shown & { readonly state: LetterState };

function rowOf({ place, failed_at, reason, request, id, attempts, state, detail }: Stated<LetterSummary>): Row {
  const [line = ''] = detail.split('\n', 1);
  return [
    place,
    failed_at,
    shorten(reason, 40),
    request && shorten(request, 40),
    id,
    attempts,
    state,
    shorten(line, 80),
  ];
}

function list(path: string, names: string[], filter: LetterFilter): Promise<void> {
  return withConnections(path, async (connections) => {
    const listing = new Listing(
      ['PLACE', 'FAILED AT', 'REASON', 'REQUEST', 'ID', 'ATTEMPTS', 'STATE', 'DETAIL'],
      rowOf,
    );
    for await (const page of lettersWithStates(connections, { ...filter, names }))
      await listing.add(page.map(([letter, state]) => ({ ...summaryOf(letter), state })));
    if (listing.count === 0 && isForPeople())
      await printLines([`No dead letter in ${connections.settings.deadLetterTopic} matches.`]);
  });
}

function readable(view: Stated<LetterView>): string[] {
  const { source, command } = view;
  const text = (field: unknown): string => (typeof field === 'string' ? field : stringifyJson(field));
  const rows: Row[] = [
    ['place', view.place],
    ['reason', view.reason],
    ['state', view.state],
    ['failed at', view.failed_at],
    ['attempts', view.attempts],
    ['came from', `${source.topic} partition ${source.partition} offset ${source.offset}`],
    ...(view.truncated === null ? [] : [['truncated', view.truncated]]),
    ['key', view.key],
    ['headers', view.headers.join(', ') || null],
    ...(command
      ? Object.entries(command).flatMap(([name, field]) =>
          field === null || field === '' ? [] : [[name, text(field)]],
        )
      : [
          ['id', view.id],
          ['value', `${view.bytes} bytes that cannot be read as a command, and may hold a bearer`],
        ]),
    ...view.detail.split('\n').map((line, at) => [at === 0 ? 'detail' : '', line]),
  ];
  return table([], rows);
}

function show(path: string, names: string[], filter: LetterFilter): Promise<void> {
  return withConnections(path, async (connections) => {
    let shown = 0;
    for await (const page of lettersWithStates(connections, { ...filter, names })) {
      for (const view of page.map(([letter, state]) => ({ ...viewOf(letter), state }))) {
        const gap = shown++ === 0 ? [] : [''];
        await print(view, () => [...gap, ...readable(view)]);
      }
    }
    if (shown > 0) return;
    complain(`no dead letter in ${connections.settings.deadLetterTopic} matches`);
    process.exitCode = EXIT.refused;
  });
}

export function declareDeadLetters(program: Command): void {
  const deadLetters = program
    .command('dead-letters')
    .description("group, list, show or replay a service's dead letters")
    .addHelpText('afterAll', HELP);
  const declare = (name: string, description: string): Command =>
    serviceCommand(deadLetters, name, description)
      .option('--reason <reason>', 'only with this reason, such as Failed; it may be repeated', value.another)
      .option('--request <name>', 'only of this request; it may be repeated', value.another)
      .option('--group <id>', 'only of this group, as groups prints it')
      .option('--since <time>', 'only from this time on: 2h, 7d, 2026-12-21 or 2026-12-21T10:15:00Z', value.moment)
      .option('--until <time>', 'only up to this time', value.moment);

  declare('groups', 'count them by request and cause').action(groups);
  declare('list', 'print a line for each').argument('[letters...]', NAMES).action(list);
  declare('show', 'print the command and the cause, but never a bearer').argument('<letters...>', NAMES).action(show);
  changing(declare('replay', 'run failed commands again, or send replies that were not delivered'))
    .argument('[letters...]', `${NAMES} (default: all that fit the filters)`)
    .option('--allow-expired', 'also run commands that are past their ttl')
    .option('--allow-forgotten', 'also run commands whose ids are past the retention, which may have succeeded since')
    .option('--as-admitted', 'run a command whose bearer is no longer accepted as the principal that it had')
    .action(replay);
}
