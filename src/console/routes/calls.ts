import type { Server } from '../../operations/servers.js';
import type { Call } from '../route.js';

/** Finds out which of these servers are away. What needs one of those is then refused at once, and names it. */
export async function checkServers(
  { connections }: Pick<Call<never>, 'connections'>,
  ...servers: Server[]
): Promise<void> {
  const used = connections.servers.filter((server) => servers.length === 0 || servers.includes(server));
  await Promise.all(used.map((server) => connections.watches[server].check()));
}

/** The server has checked that it is a time. */
export const timeIn = (text: string | undefined): number | undefined =>
  text === undefined ? undefined : Date.parse(text);
