import type { Command } from 'commander';
import { stopSignal } from './run/stop-signal.js';

const HELP = `
Examples:
  behest dev src/service.ts
  behest send place_order --data '{"order_id":"A-1"}'    in a second terminal

It needs no server. Topics, ids, unique values and events are kept in memory,
and every restart empties them. Each of these variables, in the environment or
in .env, puts a real server in the place of memory:
  KAFKA_BROKERS  topics
  REDIS_URL      ids and unique values
  DATABASE_URL   events; projections, queries and ctx.tx need it

It listens on 127.0.0.1, at BEHEST_PORT or else on a free port.`;

async function dev(path: string, { json = false }: { readonly json?: boolean }): Promise<void> {
  const stopping = stopSignal();
  await (await import('./dev/develop.js')).develop(path, json, stopping);
}

export function declareDev(program: Command): void {
  program
    .command('dev')
    .description('run a service in memory, and restart it when its files change')
    .argument('<module>', 'a .ts, .js or .mjs file whose default export is a service')
    .option('--json', 'print JSON Lines')
    .addHelpText('after', HELP)
    .action(dev);
}
