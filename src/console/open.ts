import type { ServiceConnections } from '../operations/service-connections.js';
import { createLog } from '../telemetry/log.js';
import { ASSETS } from './assets.js';
import type { Access } from './guards.js';
import { routes } from './routes/index.js';
import { ConsoleServer } from './server.js';

/** The console of the service behind `connections`. It connects to nothing until a page asks. */
export function openConsole(connections: ServiceConnections, access: Access, path = '/'): ConsoleServer {
  // A console is given the workers' variables, whose log level must not silence the record of its changes.
  return new ConsoleServer({ connections, routes, assets: ASSETS, access, log: createLog('info'), path });
}
