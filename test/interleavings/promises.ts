import { ATTEMPTS, type History, idOf, type Run } from './simulation.js';

type Check = (history: History) => Iterable<string>;

const statusOf = ({ answers }: History, id: string) => answers.find((answer) => answer.id === id)?.status;

function* nothingIsLost({ plan, answers, committedEarly, drained }: History) {
  if (!drained) yield 'the workers never finished';
  for (const record of committedEarly) yield `record ${record} was committed before its reply`;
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
      if (!before.threw && !before.host.troubled) yield `id ${id} ran again for no reason`;
      if (run.attempt <= before.attempt) yield `id ${id} ran as attempt ${run.attempt} after ${before.attempt}`;
    }
    const answer = answers.find((other) => other.id === id);
    if (!answer) continue;
    if (answer.status === 201 && runs[answer.run ?? -1] !== own.at(-1)) yield `id ${id} ran after the run that stands`;
    // A command must be interrupted twice before a loss can count against it.
    const losses = Math.max(0, history.troubles - 2);
    if (answer.status === 500 && throws + losses < ATTEMPTS) yield `id ${id} failed with attempts left`;
    const planned = { succeeds: 201, rejects: 400, hangs: 504 }[ending];
    const stoodStill = answer.status === 504 && own.at(-1)?.host.troubled !== false;
    if (!stoodStill && ![planned, 422, 500].includes(answer.status)) yield `id ${id} was answered ${answer.status}`;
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

/** An id that is in several queues is run by whichever reaches it first, so only a run from this queue is judged. */
function* aKeyRunsInOrder({ plan, runs, answers }: History) {
  const queueOf = (record: number) => `${plan.records[record].partition} ${plan.records[record].key}`;
  const stands = (run: Run): boolean => answers.some((answer) => runs[answer.run ?? -1] === run);
  for (const later of runs) {
    if (plan.records[later.record].key === null) continue;
    const ahead = [...plan.records.keys()]
      .slice(0, later.record)
      .filter((record) => queueOf(record) === queueOf(later.record));
    for (const id of new Set(ahead.map((record) => idOf(plan, record)))) {
      if (id === later.id) continue;
      const earlier = runs.filter((run) => run.id === id);
      const hangs = plan.commands[Number(id)].ending === 'hangs';
      for (const run of earlier) {
        const overlaps = run.start < later.start && (run.end ?? Infinity) > later.start;
        if (overlaps && !run.host.troubled && !hangs) yield `id ${later.id} started while ${id} was running`;
        if (run.start > later.start && (stands(later) || !later.host.troubled)) yield `id ${id} ran after ${later.id}`;
      }
    }
  }
}

const CHECKS: Check[] = [
  nothingIsLost,
  oneIdHasOneOutcome,
  aHandlerRunsAgainOnlyForAReason,
  oneValueHasOneOwner,
  aKeyRunsInOrder,
  ({ errorsLogged }) => errorsLogged,
];

/** What in a history breaks promises 1 to 5 of docs/guarantees.md. */
export function brokenPromises(history: History): string[] {
  return CHECKS.flatMap((check) => [...check(history)]);
}
