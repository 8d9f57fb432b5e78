import type { Command } from 'commander';
import type { ServiceConnections } from '../operations/service-connections.js';
import type { LogLevel } from '../telemetry/log.js';
import { loadService } from './input/load-service.js';
import { quietLogLevel } from './log-level.js';

/** Declares a command that acts on the service in a module. */
export function serviceCommand(parent: Command, name: string, description: string): Command {
  return parent
    .command(name)
    .description(description)
    .argument('<module>', 'the file whose default export is the service');
}

/** Gives `work` the servers of the service at `path`, as the workers' variables name them. */
export async function withConnections(
  path: string,
  work: (connections: ServiceConnections) => Promise<void>,
  logLevel?: LogLevel,
): Promise<void> {
  const service = await loadService(path);
  const connections = new (await import('../operations/service-connections.js')).ServiceConnections(service, {
    logLevel: quietLogLevel(logLevel),
  });
  try {
    await work(connections);
  } finally {
    await connections.close();
  }
}
