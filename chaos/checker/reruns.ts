import { type Case, describeRun, type Run } from './cases.js';
import type { Losses } from './losses.js';

/** A handler may run again only after it threw or its worker was lost, never after the run that stands. */
export function* unexplainedReruns(cases: readonly Case[], losses: Losses): Generator<string> {
  for (const { runs, standing } of cases) {
    const counted = runs.filter((run, index) => {
      const before = runs[index - 1];
      return !before || run === standing || !losses.frozenAtStart(run, before.start.time);
    });
    for (const [index, run] of counted.entries()) {
      const before = counted[index - 1];
      const objection = before && objectionTo(run, before, standing, losses);
      if (objection) yield `${describeRun(run)} followed ${describeRun(before)}, ${objection}`;
    }
  }
}

function objectionTo(run: Run, before: Run, standing: Run | undefined, losses: Losses): string | undefined {
  if (before === standing) return 'whose outcome stands';
  if (!before.threw && !losses.voided(before, run)) return 'which neither threw nor lost its worker';
  if (run.attempt <= before.attempt) return 'without a higher attempt';
  return undefined;
}
