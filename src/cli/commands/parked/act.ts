import type { ActionResult, ParkedAction } from '../../../operations/parked/actions.js';
import type { FoundCommand, ParkedFilter } from '../../../operations/parked/find.js';
import type { ParkedView } from '../../../operations/parked/view.js';
import type { ServiceConnections } from '../../../operations/service-connections.js';
import { normalizeId } from '../../../protocol/command-id.js';
import { quote, shorten } from '../../../protocol/text.js';
import { EXIT } from '../../exit-codes.js';
import { type ChangeFlags, confirm, confirmIfWatched, declined } from '../../input/confirm.js';
import { complain } from '../../output/print.js';
import { whileWaiting } from '../../output/progress.js';
import { counted, Listing, type Row } from '../../output/table.js';
import { withConnections } from '../../service-command.js';

type Line = Pick<ParkedView, 'id' | 'request' | 'tenant' | 'reason'> & ActionResult;
type Flags = ParkedFilter & ChangeFlags;

const WORDS = {
  run: { question: 'This ends the wait of', done: 'run' },
  cancel: { question: 'This cancels, for good,', done: 'cancelled' },
} as const;

function rowOf(line: Line): Row {
  return [
    line.id,
    shorten(line.request, 40),
    line.reason,
    line.action,
    'why' in line ? `${line.why}: ${line.detail}` : '',
  ];
}

/** Named commands need no `--yes` in a script. A choice by filter always does. */
async function agreed(ids: string[], flags: Flags, question: () => Promise<string | undefined>): Promise<boolean> {
  if (ids.length > 0 || flags.yes || flags.dryRun) return confirmIfWatched(flags, question);
  const asked = await whileWaiting('counting', question());
  return asked === undefined || confirm(asked);
}

async function actOn(
  connections: ServiceConnections,
  action: ParkedAction,
  ids: string[],
  flags: Flags,
): Promise<void> {
  const [{ carryOut, plan }, { findParked }, { openIndexes, whyIncomplete }, { viewOf }] = await Promise.all([
    import('../../../operations/parked/actions.js'),
    import('../../../operations/parked/find.js'),
    import('../../../operations/parked/indexes.js'),
    import('../../../operations/parked/view.js'),
  ]);
  const { indexes, clock } = await openIndexes(connections);
  const incomplete = await connections.inTime('Kafka or Redis', whyIncomplete(indexes));
  // What is parked later was not asked about. That includes a command that this has run, and that has failed again.
  const parkedBy = ids.length > 0 ? undefined : clock.now();
  const pages = (): AsyncGenerator<FoundCommand[]> => findParked(connections, indexes, { ...flags, ids, parkedBy });

  const question = async (): Promise<string | undefined> => {
    let count = 0;
    for await (const page of pages()) count += page.filter((found) => plan(action, found).action === action).length;
    const commands = `${counted(count, 'parked command')} in ${connections.settings.namespace}`;
    return count > 0 ? `${WORDS[action].question} ${commands}.` : undefined;
  };
  if (!(await agreed(ids, flags, question))) return declined(WORDS[action].done);

  const listing = new Listing(['ID', 'REQUEST', 'REASON', 'ACTION', 'WHY'], rowOf);
  const counts = { run: 0, cancel: 0, skip: 0, refuse: 0 };
  const unfound = new Map(ids.map((id) => [normalizeId(id), id]));
  const lineOf = async (found: FoundCommand): Promise<Line> => {
    const { id, request, tenant, reason } = await viewOf(connections, found);
    const result = flags.dryRun ? plan(action, found) : await carryOut(connections, action, found);
    unfound.delete(normalizeId(id ?? ''));
    counts[result.action]++;
    return { id, request, tenant, reason, ...result };
  };
  for await (const page of pages()) await listing.add(await Promise.all(page.map(lineOf)));

  for (const id of unfound.values())
    complain(`${quote(id)} is not parked, or does not fit the filters: see behest inspect`);
  if (incomplete) complain(incomplete);
  const summary = `${counts[action]} ${flags.dryRun ? 'would be ' : ''}${WORDS[action].done}, ${counts.skip} skipped, ${counts.refuse} refused`;
  complain(listing.count === 0 ? 'no parked command matches' : summary);
  const isRefused = listing.count === 0 || counts.refuse > 0 || unfound.size > 0;
  process.exitCode = incomplete ? EXIT.error : isRefused ? EXIT.refused : EXIT.done;
}

export function act(action: ParkedAction): (path: string, ids: string[], flags: Flags) => Promise<void> {
  return (path, ids, flags) => withConnections(path, (connections) => actOn(connections, action, ids, flags));
}
