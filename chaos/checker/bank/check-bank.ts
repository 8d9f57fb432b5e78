import { differingOutcomes, unanswered, unearnedOutcomes } from '../answers.js';
import { casesOf } from '../cases.js';
import { unaskedDeaths } from '../deaths.js';
import type { History, Reply } from '../history.js';
import { neverCameBack, ranEarly } from '../parking.js';
import { brokenStreams, changedSum } from './balances.js';
import type { Books } from './books.js';
import { eventsNotOnce, unearnedRefunds } from './effects.js';
import { differingRows, tablesOf } from './projections.js';

/** To a command that asked for strong consistency, a 202 is its 201 after a wait that ran out. */
function recordedReplies({ commands, replies }: History): Reply[] {
  const strong = new Set(commands.filter(({ order }) => order.banking?.consistency).map(({ id }) => id));
  return replies.map((reply) =>
    reply.status === 202 && strong.has(reply.id)
      ? { ...reply, status: 201, outcome: JSON.stringify({ ...JSON.parse(reply.outcome), response: 201 }) }
      : reply,
  );
}

/** Judges a run of the bank. Every list must be empty. */
export function checkBank(history: History, { events, live, rebuilt }: Books): Record<string, string[]> {
  const cases = casesOf({ ...history, replies: recordedReplies(history) });
  return {
    'commands without a reply or dead letter': [...unanswered(cases, history.deletedTopics)],
    'ids with differing outcomes': [...differingOutcomes(cases)],
    'changes in the sum of balances': [...changedSum(cases, events)],
    'events that do not follow from their stream': [...brokenStreams(events)],
    'commands whose events do not exist exactly once': [...eventsNotOnce(cases, events)],
    'rows that differ from a rebuild': [...differingRows(live, rebuilt)],
    'rows that differ from the events': [...differingRows(live, tablesOf(events))],
    'unearned outcomes': [...unearnedOutcomes(cases, history.deletedTopics), ...unearnedRefunds(events)],
    'commands that ran early': [...ranEarly(cases)],
    'commands that were parked and never came back': [...neverCameBack(history.parked)],
    'workers that died unasked': [...unaskedDeaths(history.journal)],
  };
}
