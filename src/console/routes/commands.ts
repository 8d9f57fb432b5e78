import type { Service } from '../../definition/service.js';
import { type CommandReport, type Inspection, inspect } from '../../operations/inspect.js';
import { maskOf } from '../../operations/masking.js';
import { REDACTED } from '../../protocol/issues.js';
import type { QueryRoutes } from '../route.js';
import { checkServers, timeIn } from './calls.js';

/** Of each kind. A tree of more is of no use on a page. */
const LIMIT = 300;

/** A result may quote a bearer or a sensitive value, and only the command's record tells what those were. */
function shown(service: Service, inspection: Inspection): Inspection {
  const mayLeak = ({ request = '', result, deliveries, dead_letters }: CommandReport): boolean =>
    result !== undefined &&
    result !== null &&
    deliveries.length + dead_letters.length === 0 &&
    (!!service.spec.authenticate || !maskOf(service, { request, data: undefined }).isEmpty);
  const commands = inspection.commands.map((command) =>
    mayLeak(command) ? { ...command, result: REDACTED } : command,
  );
  return { ...inspection, commands };
}

export const commands: QueryRoutes['commands'] = async ({ id, key, tenant, since }, call) => {
  const sought = id?.trim() || key;
  if (!sought || (id && key)) throw new Error('a search needs either an id or a record key');
  await checkServers(call);
  const search = { id: sought, byKey: sought === key, tenant, since: timeIn(since), limit: LIMIT, signal: call.signal };
  const { service } = call.connections;
  const onPartial = (soFar: Inspection): void => call.partial(() => shown(service, soFar));
  return shown(service, await inspect(call.connections, search, call.progress, onPartial));
};
