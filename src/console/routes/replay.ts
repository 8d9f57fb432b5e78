import type { Range } from '../../broker/admin-port.js';
import type { Letter } from '../../operations/letter.js';
import { lettersInKeyOrder } from '../../operations/letter-order.js';
import { shownText, summaryOf } from '../../operations/letter-view.js';
import { findLetters, type LetterFilter, letterRanges } from '../../operations/letters.js';
import { Replay } from '../../operations/replay.js';
import type { ReplayPlan } from '../../operations/replay-plan.js';
import type { Changes } from '../api.js';
import type { ChangeRoutes } from '../route.js';
import { checkServers, timeIn } from './calls.js';
import { Tallies } from './tallies.js';

/** A page has a box to tick where the command line has a flag. */
const FLAG_ADVICE = /: add --[a-z-]+ to .*$/;

function filterOf({ place, group, since }: Changes['replay']): LetterFilter {
  if ((place === undefined) === (group === undefined)) throw new Error('a replay needs either a place or a group');
  return { names: place === undefined ? [] : [place], group, since: timeIn(since) };
}

/** Where each partition ended at the preview. */
const scopeOf = (ranges: readonly Range[]): string => ranges.map(({ partition, to }) => `${partition}:${to}`).join();

function within(ranges: readonly Range[], scope: string): Range[] {
  if (!/^(\d+:\d+,?)*$/.test(scope)) throw new Error('the scope is not that of a preview: ask for the preview again');
  const ends = new Map(scope.split(',').map((end) => end.split(':').map(Number) as [number, number]));
  return ranges.map((range) => ({ ...range, to: Math.min(range.to, ends.get(range.partition) ?? 0) }));
}

async function count(tallies: Tallies, letters: readonly Letter[], plans: readonly ReplayPlan[]): Promise<void> {
  for (const [at, letter] of letters.entries()) {
    const plan = plans[at] as ReplayPlan;
    await tallies.add(plan, async () => ({
      name: summaryOf(letter).id ?? letter.place,
      detail: 'why' in plan ? shownText(letter, plan.detail).replace(FLAG_ADVICE, '') : undefined,
    }));
  }
}

export const replay: ChangeRoutes['replay'] = {
  async preview(input, call) {
    const { connections, progress, signal } = call;
    const filter = filterOf(input);
    await checkServers(call);
    const [ranges] = await Promise.all([letterRanges(connections, filter), connections.ledgerAdmin()]);
    const [pass, tallies] = [new Replay(connections, input), new Tallies()];
    for await (const letters of findLetters(connections, ranges, filter, progress, { signal })) {
      await count(tallies, letters, await connections.inTime('Redis or PostgreSQL', pass.plan(letters)));
      call.partial(tallies.report);
    }
    return { ...tallies.report(), scope: scopeOf(ranges) };
  },

  async run({ scope, ...input }, call) {
    const { connections, progress, signal } = call;
    const filter = filterOf(input);
    await checkServers(call);
    const [now] = await Promise.all([letterRanges(connections, filter), connections.ledgerAdmin()]);
    const ranges = scope === undefined ? now : within(now, scope);
    const [pass, tallies] = [new Replay(connections, input), new Tallies()];
    try {
      // A page that has begun is always finished, so that no id is left reopened with its record unsent.
      for await (const letters of lettersInKeyOrder(connections, ranges, filter, progress, signal)) {
        await count(tallies, letters, await pass.carryOut(letters));
        call.partial(tallies.report);
      }
    } catch (error) {
      if (error !== signal.reason) throw error;
    }
    return tallies.report();
  },
};
