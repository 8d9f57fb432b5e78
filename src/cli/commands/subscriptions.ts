import type { Command } from 'commander';
import type { Service } from '../../definition/service.js';
import type { SubscriptionWork } from '../../definition/subscription.js';
import { quote } from '../../protocol/text.js';
import type { SubscriptionControls } from '../../sourcing/subscriptions/controls.js';
import { tenantIn } from '../../sourcing/tenant.js';
import { type ChangeFlags, changing, confirm, declined } from '../input/confirm.js';
import * as value from '../input/flag-values.js';
import { loadService } from '../input/load-service.js';
import { print } from '../output/print.js';
import { whileWaiting } from '../output/progress.js';
import { subscriptionTable } from '../output/subscription-table.js';
import { serviceCommand } from '../service-command.js';
import { withDatabase } from '../with-database.js';

interface ResetFlags extends ChangeFlags {
  readonly to?: 'origin' | 'now' | number;
  readonly tenant?: string;
}

interface Opened {
  readonly service: Service;
  readonly namespace: string;
  readonly controls: SubscriptionControls;
}

const HELP = `
Examples:
  behest subscriptions list service.ts
  behest subscriptions pause service.ts balances
  behest subscriptions resume service.ts balances
  behest subscriptions reset service.ts balances --yes

Only PostgreSQL is needed, at DATABASE_URL, and running workers follow. Set
BEHEST_NAMESPACE if the workers do.

Exit codes: 0 done; 1 an error; 2 the answer to the question was no.`;

const GOING_BACK: Readonly<Record<SubscriptionWork['kind'], string>> = {
  projection: 'Its tables are emptied and rebuilt.',
  'event handler': 'It runs again for events that it has handled.',
  publisher: 'It publishes events again.',
  'process manager': 'All its instances and timers are deleted. Only a reset to the origin rebuilds them all.',
};

async function withControls(path: string, work: (opened: Opened) => Promise<void>): Promise<void> {
  const service = await loadService(path);
  if (!service.sourced) throw new Error(`${path} declares no events, so it has no subscriptions`);
  const { subscriptionControls } = await import('../../sourcing/subscriptions/controls.js');
  await withDatabase(service, async (store, namespace) => {
    await store.connect(false);
    await work({ service, namespace, controls: subscriptionControls(store, service) });
  });
}

const unknown = (name: string): Error => new Error(`there is no subscription named ${quote(name)}`);

const nothingIn = (namespace: string): string =>
  `no worker has run it on any event in the namespace ${namespace}. Do the workers set BEHEST_NAMESPACE?`;

function list(path: string): Promise<void> {
  return withControls(path, async ({ controls, namespace }) => {
    const subscriptions = await controls.list();
    await print({ subscriptions }, () =>
      subscriptions.length > 0
        ? subscriptionTable(subscriptions)
        : [`No subscription has events in the namespace ${namespace}.`],
    );
  });
}

function change(action: 'pause' | 'resume', path: string, name: string, flags: ChangeFlags): Promise<void> {
  return withControls(path, async ({ controls, service, namespace }) => {
    const declared = service.sourced?.subscriptions.has(name);
    const done = { [`${action}d`]: name };
    if (flags.dryRun) {
      if (!declared && !(await controls.list()).some((at) => at.name === name)) throw unknown(name);
      return print({ ...done, dry_run: true }, () => [`Would ${action} ${name}`]);
    }
    await controls[action](name).catch((error: Error) => {
      const unregistered = declared && error.message.startsWith('there is no');
      throw unregistered ? new Error(`cannot ${action} ${name}: ${nothingIn(namespace)}`) : error;
    });
    await print(done, () => [`${action === 'pause' ? 'Paused' : 'Resumed'} ${name}`]);
  });
}

function reset(path: string, name: string, { to = 'origin', tenant, yes, dryRun }: ResetFlags): Promise<void> {
  return withControls(path, async ({ controls, service, namespace }) => {
    if (tenant !== undefined) tenantIn(service, tenant);
    const kind = service.sourced?.subscriptions.get(name)?.work.kind;
    const whose = tenant === undefined ? '' : ` for the tenant ${quote(tenant)}`;
    const moved = (await controls.list()).filter((at) => at.name === name && at.tenant === (tenant ?? at.tenant));
    if (moved.length === 0) {
      if (!kind) throw unknown(name);
      throw new Error(`cannot reset ${name}${whose}: ${nothingIn(namespace)}`);
    }
    const move = `${name}${whose} to ${to === 'origin' ? 'the origin' : to === 'now' ? 'now' : `position ${to}`}`;
    const back =
      to === 'origin' || to === 0 || (to !== 'now' && kind !== 'projection' && moved.some((at) => at.position > to));
    // A process manager loses its instances whichever way it moves.
    const effect =
      back || kind === 'process manager' ? GOING_BACK[kind ?? 'event handler'] : 'It skips the events up to there.';
    if (dryRun) return print({ reset: name, to, tenant, dry_run: true }, () => [`Would reset ${move}. ${effect}`]);
    if (!yes && !(await confirm(`This resets ${move} in ${namespace}. ${effect}`))) return declined('reset');
    await whileWaiting(`resetting ${name}`, controls.reset(name, { to, tenant }));
    await print({ reset: name, to, tenant }, () => [`Reset ${move}`]);
  });
}

export function declareSubscriptions(program: Command): void {
  const subscriptions = program
    .command('subscriptions')
    .description("list, pause, resume or reset a service's subscriptions")
    .addHelpText('afterAll', HELP);
  const declare = (name: string, description: string): Command =>
    changing(serviceCommand(subscriptions, name, description)).argument('<name>', 'the subscription');

  serviceCommand(subscriptions, 'list', 'show where each one stands, and why any has stopped').action(list);
  declare('pause', 'hold one where it is, on every worker').action(change.bind(null, 'pause'));
  declare('resume', 'end a pause, or try again where one has stopped').action(change.bind(null, 'resume'));
  declare('reset', 'move one; a projection that goes to the origin is rebuilt')
    .option('--to <place>', 'origin, now, or the position to go on after (default: origin)', value.position)
    .option('--tenant <tenant>', 'only for this tenant (default: all)')
    .action(reset);
}
