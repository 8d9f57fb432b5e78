import type { Commit, Committed } from '../../event-store/port.js';
import { succeeded } from '../../protocol/outcome.js';
import type { DurableHandlers } from '../attempt/durable-handlers.js';
import type { Job } from '../job.js';
import type { EventIn } from '../states.js';
import { threw, tryAgain } from './run.js';
import { afterVerdict } from './settle.js';

type Result = EventIn<'committing'>;

function resultOf(job: Job, wanted: Commit, committed: Committed): Result {
  const { reservation, effects } = job;
  if (committed.state === 'conflict') return effects?.change?.broken ? tryAgain(job) : 'retry';
  if (committed.state !== 'committed') {
    const earlier = committed.state === 'duplicate' ? reservation.recognise(committed) : undefined;
    if (committed.state === 'fenced' || !earlier) {
      // Another worker has the id, which its admission will show when it is delivered again.
      reservation.lose();
      return 'lost';
    }
    if (committed.record !== wanted.record) job.verdict = { outcome: earlier.outcome, attempts: earlier.attempts };
  }
  reservation.position = committed.position;
  return afterVerdict(job);
}

async function commitOne(job: Job, durable: DurableHandlers): Promise<Result> {
  const { reservation, effects } = job;
  try {
    // A second round commits the failure that the first has led to.
    while (!reservation.session.aborted) {
      const { outcome, attempts } = job.verdict;
      const wanted = reservation.commitOf(outcome, attempts);
      const keep = succeeded(outcome);
      try {
        const followUps = keep && effects ? effects.followUps : [];
        return resultOf(job, wanted, await durable.commit(wanted, effects?.change, keep, followUps));
      } catch (error) {
        if (!keep) throw error;
        if (effects?.change?.broken) return tryAgain(job);
        // The database refused what the handler had prepared, as with a deferred constraint.
        const next = await threw(job, error);
        if (next === 'wait' || next === 'lost') return next;
      }
    }
    return 'lost';
  } finally {
    job.effects = undefined;
    effects?.change?.abandon();
  }
}

/**
 * Commits each verdict in PostgreSQL, with its attempt's events, SQL and follow-ups if it succeeded. The store makes
 * one statement of all that have no transaction of their own.
 */
export async function commit(jobs: Job[], durable: DurableHandlers | undefined): Promise<void> {
  if (!durable) throw new Error('a durable handler ran in a worker that has no event store');
  // Or a crash could run a key's earlier command again behind one that stands.
  await (jobs[0] as Job).env.ledger.plainOutcomesStored;
  for (const job of jobs) {
    job.asyncContext.runInAsyncScope(commitOne, undefined, job, durable).then(
      (result) => job.move(result),
      (error: unknown) => job.abort(error),
    );
  }
}
