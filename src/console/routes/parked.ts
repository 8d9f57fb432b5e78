import { carryOut, type ParkedAction, plan } from '../../operations/parked/actions.js';
import { type FoundCommand, findParked, type ParkedFilter } from '../../operations/parked/find.js';
import { openIndexes } from '../../operations/parked/indexes.js';
import { readWaiting } from '../../operations/parked/status.js';
import { type ParkedView, viewOf } from '../../operations/parked/view.js';
import { tally } from '../../parking/tally.js';
import type { ChangeReport, ParkedSelection } from '../api.js';
import type { Call, ChangeRoute, QueryRoutes } from '../route.js';
import { checkServers } from './calls.js';
import { Tallies } from './tallies.js';

const MAX_LIMIT = 500;

function filterOf({ request, reason, id, tenant }: ParkedSelection): ParkedFilter {
  const only = <Item>(item: Item | undefined): Item[] | undefined => (item === undefined ? undefined : [item]);
  return { request: only(request), reason: only(reason), ids: only(id), tenant };
}

export const waiting: QueryRoutes['waiting'] = async (_, call) => {
  await checkServers(call, 'Kafka', 'Redis');
  const problems: string[] = [];
  return { ...(await call.connections.inTime('Kafka or Redis', readWaiting(call.connections, problems))), problems };
};

export const parked: QueryRoutes['parked'] = async ({ limit: wanted, ...selection }, call) => {
  const { connections, signal } = call;
  await checkServers(call, 'Kafka', 'Redis');
  const limit = Math.min(wanted, MAX_LIMIT);
  const commands: ParkedView[] = [];
  for await (const page of findParked(connections, (await openIndexes(connections)).indexes, filterOf(selection))) {
    signal.throwIfAborted();
    const room = limit - commands.length;
    commands.push(...(await Promise.all(page.slice(0, room).map((found) => viewOf(connections, found)))));
    if (page.length > room) return { commands, more: true };
    call.partial(() => ({ commands, more: false }));
  }
  return { commands, more: false };
};

/** With `dryRun` it only plans. The scope is the time of the preview, on the clock by which commands are parked. */
async function act(
  action: ParkedAction,
  { scope, ...selection }: ParkedSelection & { readonly scope?: string },
  call: Call<ChangeReport>,
  dryRun: boolean,
): Promise<ChangeReport> {
  const { connections, progress, signal } = call;
  await checkServers(call);
  const { indexes, clock } = await openIndexes(connections);
  const parkedBy = scope === undefined ? clock.now() : Number(scope);
  if (!(parkedBy > 0)) throw new Error('the scope is not that of a preview: ask for the preview again');
  const { id, request, reason } = selection;
  const context = { now: clock.now(), requests: connections.service.handlers.keys(), held: new Set<string>() };
  const total = (id === undefined ? await tally(indexes, context) : [])
    .filter((group) => group.request === (request ?? group.request) && group.reason === (reason ?? group.reason))
    .reduce((sum, { count }) => sum + count, 0);

  const tallies = new Tallies();
  const actOn = async (found: FoundCommand): Promise<void> => {
    const result = dryRun ? plan(action, found) : await carryOut(connections, action, found);
    await tallies.add(result, async () => ({
      name: (await viewOf(connections, found)).id ?? found.command.request,
      detail: 'why' in result ? result.detail : undefined,
    }));
  };
  // One that is named is meant, also if it has been parked again since the preview.
  const filter = { ...filterOf(selection), parkedBy: id === undefined ? parkedBy : undefined };
  let done = 0;
  for await (const page of findParked(connections, indexes, filter)) {
    if (dryRun) signal.throwIfAborted();
    if (signal.aborted) break;
    await Promise.all(page.map(actOn));
    done += page.length;
    progress('going through the parked commands', done, Math.max(done, total));
    call.partial(tallies.report);
  }
  return dryRun ? { ...tallies.report(), scope: String(parkedBy) } : tallies.report();
}

const changeFor = (action: ParkedAction): ChangeRoute<ParkedSelection> => ({
  preview: (input, call) => act(action, input, call, true),
  run: (input, call) => act(action, input, call, false),
});

export const runParked = changeFor('run');
export const cancelParked = changeFor('cancel');
