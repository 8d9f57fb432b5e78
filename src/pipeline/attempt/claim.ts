import type { Claim } from '../../definition/claim.js';
import { expectOnly } from '../../definition/expect.js';
import type { OnRivals } from '../../ledger/claims.js';
import { Rejection, refusal, replyError } from '../../protocol/rejection.js';
import { quote } from '../../protocol/text.js';
import { whyNotPark } from '../stages/park.js';
import type { Attempt } from './attempt.js';

/** The compiler lets a function return more properties than its type has, so it misses `ignorecase`. */
const CLAIM_PARTS = ['field', 'value', 'owner', 'ignoreCase', 'scope', 'message', 'ttlMs', 'isUnique'];

/** Gives up the permit, and the right to probe an outage, until `taking` ends. The rival may need either to finish. */
async function withoutPermit(attempt: Attempt, taking: Promise<unknown>): Promise<void> {
  attempt.permit?.giveBack();
  const goOn = attempt.ended ? undefined : attempt.job.gates.outage.stepAside(attempt.start);
  await taking.catch(() => {});
  goOn?.();
  if (!attempt.ended) await attempt.permit?.regain();
}

function take(attempt: Attempt, claims: readonly Claim[]): Promise<number[]> {
  let waiting: Promise<void> | undefined;
  const onRival: OnRivals = async (parked, any) => {
    if (attempt.ended) return;
    const endOf = parked ?? (attempt.job.inTheWay ? any : undefined);
    if (endOf && !whyNotPark(attempt.job)) attempt.endToWait({ reason: 'rival', ms: Infinity, endOf });
    waiting ??= attempt.withoutSlot(withoutPermit(attempt, taking));
    // It is awaited only once `taking` has ended.
    waiting.catch(() => {});
  };
  const taking = attempt.job.reservation.take(claims, () => attempt.throwIfEnded(), onRival);
  return taking.then((taken) => waiting?.then(() => taken) ?? taken);
}

/** Throws a `Rejection` that lists each value that is taken, or that its `isUnique` refuses. */
async function refuseTaken(attempt: Attempt, claims: readonly Claim[], taken: readonly number[]): Promise<void> {
  const isFree = async (claim: Claim, place: number): Promise<boolean> =>
    !taken.includes(place) && (!claim.isUnique || (await claim.isUnique(claim.value, claim.owner)));
  const free = await Promise.all(claims.map(isFree));
  const [first, ...rest] = claims
    .filter((_, place) => !free[place])
    .map(({ message = 'has already been taken', field }) => replyError('AlreadyTaken', message, field));
  if (!first) return;
  // Middleware may turn the refusal into a success, which must not keep the values.
  if (taken.length === 0) await attempt.offTheClock(() => take(attempt, []));
  throw new Rejection([first, ...rest]);
}

/**
 * Claims all of a command's values, or throws a `Rejection` that lists each one that is taken. It need not wait for
 * the key's earlier outcomes to be stored: a claim is provisional until its own outcome is, which comes after theirs.
 */
export function claimAll(attempt: Attempt, claims: readonly Claim[]): Promise<void> | undefined {
  const { env, reservation } = attempt.job;
  const { maxClaims } = env.settings;
  if (!Array.isArray(claims)) throw new TypeError(`unique must give a list of claims, but gave ${quote(claims)}`);
  if (claims.length > maxClaims) {
    throw refusal('TooLarge', `the command claims ${claims.length} values, past the limit of ${maxClaims} (maxClaims)`);
  }
  for (const claim of claims) expectOnly('a claim', claim, CLAIM_PARTS);
  if (claims.length === 0 && !reservation.hasHold) return;

  return attempt
    .offTheClock(() => take(attempt, claims))
    .then((taken) => {
      attempt.throwIfEnded();
      return taken.length > 0 || claims.some((claim) => claim.isUnique)
        ? refuseTaken(attempt, claims, taken)
        : undefined;
    });
}
