import { inspect } from '../../operations/inspect.js';
import type { QueryRoutes } from '../route.js';
import { checkServers, timeIn } from './calls.js';

/** Of each kind. A tree of more is of no use on a page. */
const LIMIT = 300;

export const commands: QueryRoutes['commands'] = async ({ id, key, tenant, since }, call) => {
  const sought = id?.trim() || key;
  if (!sought || (id && key)) throw new Error('a search needs either an id or a record key');
  await checkServers(call);
  const search = { id: sought, byKey: sought === key, tenant, since: timeIn(since), limit: LIMIT, signal: call.signal };
  return inspect(call.connections, search, call.progress, (soFar) => call.partial(() => soFar));
};
