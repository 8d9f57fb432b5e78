import type { Letter } from '../../../operations/letter.js';
import type { LetterState } from '../../../operations/letter-state.js';
import type { LetterFilter } from '../../../operations/letters.js';
import type { ServiceConnections } from '../../../operations/service-connections.js';
import { complain } from '../../output/print.js';
import { progress } from '../../output/progress.js';

/** Without the ledger the states are unknown, which is said at the end and is no error. */
export async function* lettersWithStates(
  connections: ServiceConnections,
  filter: LetterFilter,
): AsyncGenerator<[Letter, LetterState][]> {
  const { findLetters, letterRanges } = await import('../../../operations/letters.js');
  const states = new (await import('../../../operations/letter-state.js')).LetterStates(connections);
  for await (const letters of findLetters(connections, await letterRanges(connections, filter), filter, progress))
    yield await states.of(letters);
  for (const problem of states.problems) complain(problem);
}
