import type { Command } from 'commander';
import { print } from '../output/print.js';
import { serviceCommand, withConnections } from '../service-command.js';

const HELP = `
Example:
  behest resume service.ts charge

Within about a second the commands that waited begin to run, each key's in their
order. If a request has an outage, its next probe is due at once. It needs Kafka
and Redis. Set BEHEST_NAMESPACE if the workers do.

Exit codes: 0 resumed, or not paused; 1 an error.`;

function resume(path: string, requests: string[]): Promise<void> {
  return withConnections(path, async (connections) => {
    const { resumeRequests } = await import('../../operations/pauses.js');
    const resumed = await resumeRequests(connections, requests);
    await print({ resumed }, () =>
      resumed.map(({ request, changed }) => (changed ? `Resumed ${request}.` : `${request} was not paused.`)),
    );
  });
}

export function declareResume(program: Command): void {
  serviceCommand(program, 'resume', 'end the pause of some requests')
    .argument('<requests...>', 'the names of the requests')
    .addHelpText('after', HELP)
    .action(resume);
}
