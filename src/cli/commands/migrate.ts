import type { Command } from 'commander';
import { identityOf } from '../../protocol/address.js';
import { loadService } from '../input/load-service.js';
import { print } from '../output/print.js';
import { withDatabase } from '../with-database.js';

const HELP = `
Examples:
  behest migrate
  behest migrate service.ts

Only PostgreSQL is needed, at DATABASE_URL. It is safe to repeat, and to run
beside workers. A worker does the same when it starts, unless it has
BEHEST_MIGRATE=false.`;

/** The schema is shared by all services, so the namespace plays no part. */
const ANY_SERVICE = identityOf('identity', { domain: 'behest', context: 'cli' });

async function migrate(path: string | undefined): Promise<void> {
  const service = path === undefined ? undefined : await loadService(path);
  const parts = service?.sourced;
  const projections = [...(parts?.subscriptions.values() ?? [])]
    .filter(({ work }) => work.kind === 'projection' && work.spec.setUp)
    .map(({ name }) => name);
  await withDatabase({ identity: ANY_SERVICE, options: service?.options }, async (store) => {
    const migrations = await store.migrate();
    if (parts) await (await import('../../sourcing/background.js')).setUpProjections(store, parts);
    await print({ migrations, projections }, () => [
      ...(migrations.length === 0 ? ['The schema is up to date'] : migrations.map((file) => `Applied ${file}`)),
      ...projections.map((name) => `Set up the projection ${name}`),
      ...(path !== undefined && projections.length === 0 ? ['The service has no projection to set up'] : []),
    ]);
  });
}

export function declareMigrate(program: Command): void {
  program
    .command('migrate')
    .description("bring PostgreSQL's schema up to date, and create projections' tables")
    .argument('[module]', 'the file whose default export is the service (default: no projections)')
    .addHelpText('after', HELP)
    .action(migrate);
}
