import type { Command } from 'commander';
import type { ServiceStatus } from '../../operations/status.js';
import { span } from '../../operations/time-text.js';
import { EXIT } from '../exit-codes.js';
import * as value from '../input/flag-values.js';
import { print } from '../output/print.js';
import { whileWaiting } from '../output/progress.js';
import { parkedSummary, waitingTables } from '../output/readable-waiting.js';
import { subscriptionTable } from '../output/subscription-table.js';
import { counted, table } from '../output/table.js';
import { serviceCommand, withConnections } from '../service-command.js';

const HELP = `
Examples:
  behest status service.ts
  behest status service.ts --max-lag 10000 --json

Give it the workers' variables. It changes nothing, and does not join the group.

Exit codes: 0 all is well; 1 wrong usage or settings; 2 it found a problem.`;

function readable(status: ServiceStatus): string[] {
  const { namespace, state, members, partitions, lag, dead_letters, subscriptions, problems } = status;
  const numberOf = (member: string | null): number | null => members.findIndex(({ id }) => id === member) + 1 || null;
  const letters = dead_letters === null ? '' : `, ${counted(dead_letters, 'dead letter')}`;
  const heading =
    state === null ? namespace : `${namespace}: ${state}, ${counted(members.length, 'worker')}, lag ${lag}${letters}`;
  const tables = [
    table(
      ['WORKER', 'HOST', 'PARTITIONS', 'MEMBER ID'],
      members.map(({ id, host, partitions }) => [numberOf(id), host, partitions, id]),
    ),
    table(
      ['TOPIC', 'PARTITION', 'WORKER', 'COMMITTED', 'END', 'LAG', 'WAITING'],
      partitions.map(({ topic, partition, member, committed, end, lag, waiting_ms }) => [
        topic,
        partition,
        numberOf(member),
        committed,
        end,
        lag,
        waiting_ms === null ? null : span(waiting_ms),
      ]),
    ),
    ...waitingTables(status),
    subscriptionTable(subscriptions, 'SUBSCRIPTION'),
  ];
  return [
    heading,
    ...tables.flatMap((lines) => (lines.length > 1 ? ['', ...lines] : [])),
    '',
    parkedSummary(status),
    ...(problems.length === 0 ? ['No problems'] : problems.map((problem) => `Problem: ${problem}`)),
  ];
}

function status(path: string, { maxLag }: { maxLag?: number }): Promise<void> {
  return withConnections(
    path,
    async (connections) => {
      const { readStatus } = await import('../../operations/status.js');
      const found = await whileWaiting('asking the servers', readStatus(connections, maxLag));
      await print(found, () => readable(found));
      process.exitCode = found.problems.length === 0 ? EXIT.done : EXIT.refused;
    },
    'error',
  );
}

export function declareStatus(program: Command): void {
  serviceCommand(program, 'status', "show a service's workers, lag, parked commands and subscriptions")
    .option('--max-lag <count>', 'count a greater lag, or more parked commands that are due, as a problem', value.count)
    .addHelpText('after', HELP)
    .action(status);
}
