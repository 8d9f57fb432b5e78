import type { LetterGroup } from '../../../operations/letter-groups.js';
import type { LetterFilter } from '../../../operations/letters.js';
import { shorten } from '../../../protocol/text.js';
import { complain, isForPeople, printLines } from '../../output/print.js';
import { Listing, type Row } from '../../output/table.js';
import { withConnections } from '../../service-command.js';
import { lettersWithStates } from './letters-with-states.js';

function rowOf({ id, request, reason, count, mended, first, last, cause }: LetterGroup): Row {
  return [
    id,
    request && shorten(request, 40),
    shorten(reason, 40),
    count - mended,
    mended,
    first,
    last,
    shorten(cause, 100),
  ];
}

export function groups(path: string, filter: LetterFilter): Promise<void> {
  return withConnections(path, async (connections) => {
    const found = new (await import('../../../operations/letter-groups.js')).LetterGroups();
    for await (const page of lettersWithStates(connections, filter))
      for (const [letter, state] of page) found.add(letter, state);
    const listing = new Listing(['GROUP', 'REQUEST', 'REASON', 'OPEN', 'MENDED', 'FIRST', 'LAST', 'CAUSE'], rowOf);
    await listing.add(found.list());
    if (found.limited) complain('only the largest groups are shown: narrow the choice with --request or --since');
    if (listing.count === 0 && isForPeople())
      await printLines([`No dead letter in ${connections.settings.deadLetterTopic} matches.`]);
  });
}
