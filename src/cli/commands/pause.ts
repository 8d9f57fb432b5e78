import type { Command } from 'commander';
import { print } from '../output/print.js';
import { serviceCommand, withConnections } from '../service-command.js';

const HELP = `
Examples:
  behest pause service.ts charge --reason 'the gateway is being moved'
  behest resume service.ts charge

Within about a second no worker starts another command of these requests. Those
that are running finish. The others wait, with the later commands of their keys,
until behest resume. A pause outlives restarts and the loss of Redis. It needs
Kafka and Redis. Set BEHEST_NAMESPACE if the workers do.

Exit codes: 0 paused, or already paused; 1 an error.`;

function pause(path: string, requests: string[], { reason }: { reason?: string }): Promise<void> {
  return withConnections(path, async (connections) => {
    const { pauseRequests } = await import('../../operations/pauses.js');
    const paused = await pauseRequests(connections, requests, reason);
    await print({ paused }, () =>
      paused.map(({ request, since, changed }) =>
        changed ? `Paused ${request}.` : `${request} has been paused since ${since}.`,
      ),
    );
  });
}

export function declarePause(program: Command): void {
  serviceCommand(program, 'pause', "make some requests' commands wait, in all workers")
    .argument('<requests...>', 'the names of the requests')
    .option('--reason <text>', 'shown in status and in the logs')
    .addHelpText('after', HELP)
    .action(pause);
}
