import { succeeded } from '../protocol/outcome.js';
import type { Attempt } from './attempt.js';
import type { Job } from './environment.js';
import type { Verdict } from './verdict.js';

/**
 * Commits a durable command's verdict in PostgreSQL, with its attempt's events, SQL and follow-ups if it succeeded.
 * That commit decides, and the settle only copies it to Redis. Gives the verdict that stands.
 */
export async function commit(
  { env, reservation }: Job,
  verdict: Verdict,
  attempt?: Attempt,
): Promise<Verdict | 'again' | 'lost'> {
  const wanted = await reservation.commitOf(verdict.outcome, verdict.attempts);
  if (!wanted || !env.journal) return 'lost';
  const keep = succeeded(verdict.outcome);
  const committed = await env.journal.commit(wanted, attempt?.change, keep, keep && attempt ? attempt.followUps : []);
  if (committed.state === 'conflict') return 'again';
  if (committed.state === 'committed') {
    reservation.position = committed.position;
    return verdict;
  }
  const earlier = committed.state === 'duplicate' ? reservation.recognise(committed) : undefined;
  if (committed.state === 'fenced' || !earlier) {
    // Another worker has the id, which its admission will show when it is delivered again.
    reservation.lose();
    return 'lost';
  }
  reservation.position = committed.position;
  return committed.record === wanted.record ? verdict : { outcome: earlier.outcome, attempts: earlier.attempts };
}
