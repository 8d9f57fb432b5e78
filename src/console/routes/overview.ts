import { examine } from '../../operations/doctor/examine.js';
import { readSamples } from '../../operations/samples.js';
import { readStatus } from '../../operations/status.js';
import type { ServerState } from '../api.js';
import type { QueryRoutes } from '../route.js';
import { checkServers } from './calls.js';

export const servers: QueryRoutes['servers'] = (_, { connections }) =>
  Promise.all(
    connections.servers.map(async (name): Promise<ServerState> => {
      if (connections.inMemory(name)) return { name, state: 'memory' };
      const problem = await connections.watches[name].check();
      return problem === undefined ? { name, state: 'up' } : { name, state: 'away', problem };
    }),
  );

export const status: QueryRoutes['status'] = async (_, call) => {
  await checkServers(call);
  return readStatus(call.connections, Infinity, (soFar) => call.partial(() => soFar));
};

export const samples: QueryRoutes['samples'] = async ({ past_ms }, call) => {
  await checkServers(call, 'Kafka');
  return call.connections.inTime('Kafka', readSamples(call.connections, past_ms));
};

export const doctor: QueryRoutes['doctor'] = async (_, call) => {
  await checkServers(call);
  return examine(call.connections);
};
