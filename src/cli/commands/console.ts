import type { Command } from 'commander';
import type { ConsoleFlags } from '../../console/settings.js';
import { messageOf } from '../../protocol/text.js';
import * as value from '../input/flag-values.js';
import { complain, print } from '../output/print.js';
import { serviceCommand, withConnections } from '../service-command.js';
import { stopSignal } from './run/stop-signal.js';

const HELP = `
Examples:
  behest console service.ts
  behest console service.ts --port 4000 --read-only

Give it the workers' variables. It prints an address to open, which carries a
token that is new at each start. Set BEHEST_CONSOLE_TOKEN to choose the token;
it is then not printed. Every change is logged to standard error.`;

async function serve(path: string, flags: ConsoleFlags): Promise<void> {
  const [{ addressWithToken, readConsoleSettings }, { isLoopback }, { openConsole }, { listen }] = await Promise.all([
    import('../../console/settings.js'),
    import('../../console/guards.js'),
    import('../../console/open.js'),
    import('../../http/listener.js'),
  ]);
  const settings = readConsoleSettings(flags);
  const { host, port, token, isTokenGiven, readOnly } = settings;
  await withConnections(path, async (connections) => {
    const { namespace, log } = connections.settings;
    const stopping = stopSignal();
    const server = openConsole(connections, settings);
    const listener = await listen({ ...connections.settings, host, port }, [server.fetch], log).catch(
      (error: Error) => {
        throw new Error(`cannot listen on port ${port} of ${host} (--port, --host): ${messageOf(error.cause)}`);
      },
    );
    if (!isLoopback(host)) complain(`other machines can reach ${host}, over plain HTTP: put a proxy with TLS in front`);
    const url = isTokenGiven ? `${listener.url}/` : addressWithToken(`${listener.url}/`, token);
    await print({ url, namespace, read_only: readOnly }, () => [
      `The ${readOnly ? 'read-only ' : ''}console of ${namespace} is at ${url}`,
      ...(isTokenGiven ? ['It asks for the token in BEHEST_CONSOLE_TOKEN.'] : []),
    ]);
    await stopping;
    await server.stop();
    await listener.close();
  });
}

export function declareConsole(program: Command): void {
  serviceCommand(program, 'console', "serve web pages that show a service's health, failures and parked commands")
    .option('--port <port>', 'the port to listen on (default: a free one)', value.count)
    .option('--host <address>', 'the address to listen on (default: 127.0.0.1)')
    .option('--allow-host <name>', 'also answer at this host name, as behind a proxy; may be repeated', value.another)
    .option('--read-only', 'refuse every change')
    .addHelpText('after', HELP)
    .action(serve);
}
