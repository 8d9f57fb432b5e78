import { type Case, describeRun, type Run } from './cases.js';
import { groupBy } from './group.js';
import type { Losses } from './losses.js';

/** A command's place in a lane: the records of one key in one partition. A duplicate keeps the first place. */
interface Turn {
  readonly command: Case;
  readonly offset: number;
  /** Those that a record of this lane caused. An id can be in two lanes, and a duplicate holds no key. */
  readonly runs: readonly Run[];
}

/** Gives at most one finding for each lane. */
export function* keysOutOfOrder(cases: readonly Case[], losses: Losses): Generator<string> {
  const places = cases.flatMap((command) =>
    [...groupBy(command.records, ({ partition }) => partition)].map(([partition, records]) => ({
      lane: `${command.order.key} in partition ${partition}`,
      command,
      offset: Math.min(...records.map(({ offset }) => offset)),
      runs: command.runs.filter((run) => records.some(({ delivery }) => delivery === run.delivery)),
    })),
  );
  for (const [lane, turns] of groupBy(places, ({ lane }) => lane)) {
    turns.sort((a, b) => a.offset - b.offset);
    const finding = inversion(turns, losses) ?? overlap(turns, losses);
    if (finding) yield `${lane}: ${finding}`;
  }
}

/** A command may run after a later one only as a rerun, when a lost worker left both without an outcome. */
function inversion(turns: readonly Turn[], losses: Losses): string | undefined {
  // The first sign of any later turn. Most runs began before it, and need no closer look.
  let [firstLine, firstDecision] = [Infinity, Infinity];
  for (let index = turns.length - 1; index >= 0; index--) {
    const turn = turns[index] as Turn;
    // A delayed command joins its key's queue when it is due, so any later one may pass it.
    for (const run of turn.command.order.delayMs === undefined ? turn.runs : []) {
      if (run.start.line < firstLine && run.start.time <= firstDecision) continue;
      for (const later of turns.slice(index + 1)) {
        const objection = objectionTo(run, turn.command, later, losses);
        if (objection) return `${describeRun(run)} ${objection}`;
      }
    }
    firstLine = Math.min(firstLine, turn.runs[0]?.start.line ?? Infinity);
    firstDecision = Math.min(firstDecision, decidedInLane(turn));
  }
  return undefined;
}

function objectionTo(run: Run, command: Case, later: Turn, losses: Losses): string | undefined {
  const isFrozen = (time: number): boolean => run !== command.standing && losses.frozenAtStart(run, time);
  const decidedAt = decidedInLane(later);
  if (decidedAt < run.start.time && !isFrozen(decidedAt)) return `ran after the outcome of ${later.command.id}`;
  for (const ahead of later.runs) {
    if (ahead.start.line > run.start.line || isFrozen(ahead.start.time)) continue;
    if (ahead === later.command.standing) return `ran after ${describeRun(ahead)}, whose outcome stands`;
    if (losses.frozenAtStart(ahead, run.start.time)) continue;
    if (!losses.voided(ahead, run)) return `ran after ${describeRun(ahead)}, whose worker was not lost`;
    // A claim can have had its turn without a run, by being refused.
    const hadTurn =
      command.order.value !== undefined || command.runs.some(({ start }) => start.line < ahead.start.line);
    if (!hadTurn) return `was passed over by ${describeRun(ahead)}`;
  }
  return undefined;
}

/** When the turn's outcome was decided, if it is sure that this lane decided it. */
function decidedInLane({ command: { records, replies } }: Turn): number {
  const inOneLane = records.every(({ partition }) => partition === records[0]?.partition);
  // A cancelled command is answered out of turn.
  return inOneLane && replies[0]?.status !== 410 ? (replies[0]?.decidedAt ?? Infinity) : Infinity;
}

/** A run may begin beside another only if that one was aborted or its worker lost, and its outcome does not stand. */
function overlap(turns: readonly Turn[], losses: Losses): string | undefined {
  const standing = new Set(turns.map(({ command }) => command.standing));
  let open: Run[] = [];
  for (const run of turns.flatMap(({ runs }) => runs).sort((a, b) => a.start.line - b.start.line)) {
    const isFrozen = (one: Run): boolean => !standing.has(one) && losses.frozenAtStart(one, run.start.time);
    if (isFrozen(run)) continue;
    const isOver = (other: Run): boolean =>
      (other.end?.line ?? Infinity) < run.start.line ||
      (!standing.has(other) && ((other.aborted?.line ?? Infinity) < run.start.line || losses.voided(other, run)));
    open = open.filter((other) => !isOver(other));
    if (open[0]) return `${describeRun(run)} began beside ${describeRun(open[0])}`;
    open.push(run);
  }
  return undefined;
}
