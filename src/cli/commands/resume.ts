import type { Command } from 'commander';
import type { ResumeView } from '../../operations/pauses.js';
import { print } from '../output/print.js';
import { serviceCommand, withConnections } from '../service-command.js';

const HELP = `
Example:
  behest resume service.ts charge

Within about a second the commands that waited begin to run, each key's in their
order. If a request has an outage, its next probe is due at once. It needs Kafka
and Redis. Set BEHEST_NAMESPACE if the workers do.

Exit codes: 0 resumed, or not paused; 1 an error.`;

function lineOf({ request, changed, probe_due }: ResumeView): string {
  const outage = 'has an outage, and its next probe is now due.';
  if (changed) return probe_due ? `Resumed ${request}. It ${outage}` : `Resumed ${request}.`;
  return probe_due ? `${request} ${outage}` : `${request} was not paused.`;
}

function resume(path: string, requests: string[]): Promise<void> {
  return withConnections(path, async (connections) => {
    const { resumeRequests } = await import('../../operations/pauses.js');
    const resumed = await resumeRequests(connections, requests);
    await print({ resumed }, () => resumed.map(lineOf));
  });
}

export function declareResume(program: Command): void {
  serviceCommand(program, 'resume', 'end the pause of some requests, or probe their outage now')
    .argument('<requests...>', 'the names of the requests')
    .addHelpText('after', HELP)
    .action(resume);
}
