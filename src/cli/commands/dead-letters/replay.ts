import type { Letter } from '../../../operations/letter.js';
import { shownText, summaryOf } from '../../../operations/letter-view.js';
import type { LetterFilter } from '../../../operations/letters.js';
import type { ReplayPermissions, ReplayPlan } from '../../../operations/replay-plan.js';
import { shorten } from '../../../protocol/text.js';
import { EXIT } from '../../exit-codes.js';
import { type ChangeFlags, confirm, declined } from '../../input/confirm.js';
import { complain, isForPeople } from '../../output/print.js';
import { progress } from '../../output/progress.js';
import { counted, Listing, type Row } from '../../output/table.js';
import { withConnections } from '../../service-command.js';

interface Line {
  readonly place: string;
  readonly id: string | null;
  readonly request: string | null;
  readonly reason: string;
  readonly action: ReplayPlan['action'];
  readonly why?: string;
  readonly detail?: string;
}

function lineOf(letter: Letter, plan: ReplayPlan): Line {
  const { place, id, request, reason } = summaryOf(letter);
  const cause = 'why' in plan && { why: plan.why, detail: shownText(letter, plan.detail) };
  return { place, id, request, reason, action: plan.action, ...cause };
}

function rowOf({ place, reason, request, id, action, why, detail }: Line): Row {
  return [place, shorten(reason, 40), request && shorten(request, 40), id, action, why ? `${why}: ${detail}` : ''];
}

/** Counts what a pass does with each letter, and prints those that are to be `shown`. */
class Tally {
  readonly counts: Record<ReplayPlan['action'], number> = { run: 0, reply: 0, skip: 0, refuse: 0 };
  readonly #listing = new Listing(['PLACE', 'REASON', 'REQUEST', 'ID', 'ACTION', 'WHY'], rowOf);

  async add(
    letters: readonly Letter[],
    plans: readonly ReplayPlan[],
    shown: (plan: ReplayPlan, letter: Letter) => boolean,
  ): Promise<void> {
    for (const { action } of plans) this.counts[action]++;
    const lines = letters.flatMap((letter, at) => {
      const plan = plans[at] as ReplayPlan;
      return shown(plan, letter) ? [lineOf(letter, plan)] : [];
    });
    await this.#listing.add(lines);
  }

  /** Says how it went, and sets the exit code. */
  conclude(heading: string): void {
    const { run, reply, skip, refuse } = this.counts;
    const none = run + reply + skip + refuse === 0;
    if (none) complain('no dead letter matches');
    else complain(`${heading}: ${run} to run, ${reply} to be answered, ${skip} skipped, ${refuse} refused`);
    process.exitCode = none || refuse > 0 ? EXIT.refused : EXIT.done;
  }
}

export function replay(
  path: string,
  names: string[],
  flags: LetterFilter & ReplayPermissions & ChangeFlags,
): Promise<void> {
  return withConnections(path, async (connections) => {
    const { findLetters, letterRanges } = await import('../../../operations/letters.js');
    const { Replay } = await import('../../../operations/replay.js');
    const { lettersInKeyOrder } = await import('../../../operations/letter-order.js');
    const filter = { ...flags, names };
    // Both passes read the same ranges, so the dead letters that this replay causes are no part of it.
    const [ranges] = await Promise.all([letterRanges(connections, filter), connections.ledgerAdmin()]);

    let agreed: Set<string> | undefined;
    if (flags.dryRun || !flags.yes) {
      const [preview, planned] = [new Replay(connections, flags), new Tally()];
      agreed = new Set();
      for await (const page of findLetters(connections, ranges, filter, progress)) {
        const plans = await preview.plan(page);
        await planned.add(page, plans, () => flags.dryRun || isForPeople());
        for (const [at, { place }] of page.entries()) if (!('why' in (plans[at] as ReplayPlan))) agreed.add(place);
      }
      if (flags.dryRun) return planned.conclude('a dry run');
      if (agreed.size === 0 && isForPeople()) return planned.conclude('nothing was sent');
      const { run, reply } = planned.counts;
      const replies = reply > 0 ? `, and has ${reply} answered from their outcomes` : '';
      const question = `This runs ${counted(run, 'command')} in ${connections.settings.namespace}${replies}.`;
      if (agreed.size > 0 && !(await confirm(question))) return declined('replayed');
    }

    const [pass, done] = [new Replay(connections, flags, agreed), new Tally()];
    // Whoever has just read the plan needs to see only where the replay departs from it.
    const planShown = agreed !== undefined && isForPeople();
    const shown = (plan: ReplayPlan, { place }: Letter): boolean =>
      !planShown || ('why' in plan && !!agreed?.has(place));
    for await (const page of lettersInKeyOrder(connections, ranges, filter, progress))
      await done.add(page, await pass.carryOut(page), shown);
    done.conclude('replayed');
    if (done.counts.run > 0 && isForPeople()) complain('the workers run them now: behest inspect shows how each ends');
  });
}
