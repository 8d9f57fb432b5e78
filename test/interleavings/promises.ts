import { ATTEMPTS, type History, idOf, type Run } from './simulation.js';

type Check = (history: History) => Iterable<string>;

const statusOf = ({ answers }: History, id: string) => answers.find((answer) => answer.id === id)?.status;

const isCancelled = ({ answers }: History, id: string): boolean =>
  answers.some((answer) => answer.id === `cancel-${id}` && answer.cancelled);

function* nothingIsLost({ plan, answers, committedEarly, parkings, drained }: History) {
  if (!drained) yield 'the workers never finished';
  for (const record of committedEarly) yield `record ${record} was committed before its reply`;
  for (const { record, ended } of parkings) if (!ended) yield `record ${record} was parked and never came back`;
  for (const record of plan.records.keys()) {
    if (!answers.some((answer) => answer.record === record)) yield `record ${record} has no reply`;
  }
}

function* oneIdHasOneOutcome({ answers }: History) {
  for (const { id, json } of answers) {
    const first = answers.find((answer) => answer.id === id);
    if (first?.json !== json) yield `id ${id} was answered ${first?.json} and ${json}`;
  }
}

function* aHandlerRunsAgainOnlyForAReason(history: History) {
  const { plan, runs, answers } = history;
  for (const [index, { throws, ending }] of plan.commands.entries()) {
    const id = String(index);
    const own = runs.filter((run) => run.id === id);
    for (const [place, run] of own.slice(1).entries()) {
      const before = own[place];
      if (!before.threw && !before.waited && !before.host.troubled) yield `id ${id} ran again for no reason`;
      if (run.attempt <= before.attempt) yield `id ${id} ran as attempt ${run.attempt} after ${before.attempt}`;
    }
    const answer = answers.find((other) => other.id === id);
    if (!answer) continue;
    if (answer.status === 201 && runs[answer.run ?? -1] !== own.at(-1)) yield `id ${id} ran after the run that stands`;
    // A command must be interrupted twice before a loss can count against it.
    const losses = Math.max(0, history.troubles - 2);
    if (answer.status === 500 && throws + losses < ATTEMPTS) yield `id ${id} failed with attempts left`;
    const planned = isCancelled(history, id) ? 410 : { succeeds: 201, rejects: 400, hangs: 504 }[ending];
    const stoodStill = answer.status === 504 && own.at(-1)?.host.troubled !== false;
    if (!stoodStill && ![planned, 422, 500].includes(answer.status)) yield `id ${id} was answered ${answer.status}`;
  }
}

function* nothingRunsEarlyOrCancelled(history: History) {
  for (const { id, startMs } of history.runs) {
    const { runAtMs } = history.plan.commands[Number(id)];
    if (startMs < runAtMs) yield `id ${id} ran ${runAtMs - startMs} ms early`;
    if (isCancelled(history, id)) yield `id ${id} ran though it was cancelled`;
  }
}

function* oneValueHasOneOwner(history: History) {
  const { plan, owners, drained } = history;
  const claimants = (value: string, status: number): string[] =>
    plan.commands.flatMap(({ claims }, id) =>
      claims.includes(value) && statusOf(history, `${id}`) === status ? [`${id}`] : [],
    );
  for (const value of new Set(plan.commands.flatMap(({ claims }) => claims))) {
    const winners = claimants(value, 201);
    if (winners.length > 1) yield `${value} was given to ${winners}`;
    if (drained && owners.get(value) !== winners[0])
      yield `${value} was won by ${winners[0]}, and is kept for ${owners.get(value)}`;
  }
  for (const [id, { claims }] of plan.commands.entries()) {
    const lost = claims.some((value) => claimants(value, 201).length > 0);
    if (statusOf(history, `${id}`) === 422 && !lost) yield `id ${id} was refused a value that nobody got`;
  }
}

/**
 * An id that is in several queues is run by whichever reaches it first, so only a run from this queue is judged. A
 * duplicate of a parked command holds no key, and a delayed command takes its place when it is due.
 */
function* aKeyRunsInOrder({ plan, runs, answers, parkings }: History) {
  const wasParked = (id: string): boolean => parkings.some(({ record }) => idOf(plan, record) === id);
  const wasDelayed = (id: string): boolean =>
    parkings.some(({ record, delayed }) => delayed && idOf(plan, record) === id);
  const queueOf = (record: number) => `${plan.records[record].partition} ${plan.records[record].key}`;
  const stands = (run: Run): boolean => answers.some((answer) => runs[answer.run ?? -1] === run);
  for (const later of runs) {
    if (plan.records[later.record].key === null) continue;
    const isInQueue = (record: number): boolean => queueOf(record) === queueOf(later.record);
    const ahead = [...plan.records.keys()].slice(0, later.record).filter(isInQueue);
    for (const run of runs) {
      const { id } = run;
      const isAhead = ahead.some((record) => idOf(plan, record) === id);
      if (id === later.id || !(isInQueue(run.record) || (isAhead && !wasParked(id)))) continue;
      const hangs = plan.commands[Number(id)].ending === 'hangs';
      const overlaps = run.start < later.start && (run.end ?? Infinity) > later.start;
      if (overlaps && !run.host.troubled && !hangs) yield `id ${later.id} started while ${id} was running`;
      // A crash can keep a delayed command from ever being parked.
      const wasNotDue = later.startMs < plan.commands[Number(id)].runAtMs;
      const wasPassed = isAhead && !wasDelayed(id) && !wasNotDue && run.start > later.start;
      if (wasPassed && (stands(later) || !later.host.troubled)) yield `id ${id} ran after ${later.id}`;
    }
  }
}

const CHECKS: Check[] = [
  nothingIsLost,
  oneIdHasOneOutcome,
  aHandlerRunsAgainOnlyForAReason,
  nothingRunsEarlyOrCancelled,
  oneValueHasOneOwner,
  aKeyRunsInOrder,
  ({ errorsLogged }) => errorsLogged,
];

/** What in a history breaks promises 1 to 5, 9 or 10 of docs/reference/guarantees.md. */
export function brokenPromises(history: History): string[] {
  return CHECKS.flatMap((check) => [...check(history)]);
}
