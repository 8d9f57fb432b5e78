import { differingOutcomes, unanswered, unearnedOutcomes } from './answers.js';
import { casesOf } from './cases.js';
import { claimsHeldInVain, holdsOf, valuesWithTwoOwners } from './claims.js';
import { unaskedDeaths } from './deaths.js';
import type { History } from './history.js';
import { keysOutOfOrder } from './key-order.js';
import { Losses } from './losses.js';
import { neverCameBack, ranEarly, ranThoughCancelled } from './parking.js';
import { unexplainedReruns } from './reruns.js';

/** Judges a run by the promises alone. Nothing in this folder imports the product. Every list must be empty. */
export function check(history: History): Record<string, string[]> {
  const cases = casesOf(history);
  const losses = new Losses(history.journal);
  const holds = holdsOf(cases);
  return {
    'commands without a reply or dead letter': [...unanswered(cases, history.deletedTopics)],
    'ids with differing outcomes': [...differingOutcomes(cases)],
    'values with two owners': [...valuesWithTwoOwners(holds)],
    'claims held by failed commands': [...claimsHeldInVain(cases, holds)],
    'keys run out of order': [...keysOutOfOrder(cases, losses)],
    'unexplained reruns': [...unexplainedReruns(cases, losses)],
    'unearned outcomes': [...unearnedOutcomes(cases, history.deletedTopics)],
    'commands that ran early': [...ranEarly(cases)],
    'commands that ran though cancelled': [...ranThoughCancelled(cases)],
    'commands that were parked and never came back': [...neverCameBack(history.parked)],
    'workers that died unasked': [...unaskedDeaths(history.journal)],
  };
}
