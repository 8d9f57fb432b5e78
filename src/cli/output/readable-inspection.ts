import { stringifyJson } from '../../codec/json/json.js';
import type { CommandReport, EventReport, Inspection } from '../../operations/inspect.js';
import { normalizeId } from '../../protocol/command-id.js';
import { shorten } from '../../protocol/text.js';
import { readableError, wordFor } from './readable-reply.js';
import { untilText } from './readable-waiting.js';
import { counted, type Row, table } from './table.js';

type Part = CommandReport | EventReport;

const MAX_RESULT_LENGTH = 1000;
/** Deeper levels are drawn at this one, so that a long chain still fits a screen. */
const MAX_DEPTH = 20;

const STATES: Readonly<Record<CommandReport['state'], string>> = {
  finished: '',
  running: 'reserved by a worker',
  parked: 'parked',
  cancelled: 'cancelled: it gets the outcome 410 when a worker comes to it',
  queued: 'waiting for a worker',
  waiting: 'given up or reopened, and no record of it waits: replay it, or send it again',
  unrecorded: 'no outcome is stored: it was refused before admission, or is past the retention',
  unknown: 'not known',
};

const isCommand = (part: Part): part is CommandReport => 'state' in part;
const same = (a: string | undefined, b: string | undefined): boolean =>
  a !== undefined && b !== undefined && normalizeId(a) === normalizeId(b);

function statusOf({ state, status, parked }: CommandReport): string {
  if (parked) return `parked (${parked.reason})`;
  return status === undefined ? state : `${status} ${wordFor(status)}`;
}

/** The error of `fail` is named as its reason is, and once is enough. */
function letterLine({ place, reason, detail }: CommandReport['dead_letters'][number]): string {
  const cause = shorten(detail.split('\n', 1)[0] ?? '', 200);
  return cause.startsWith(`${reason}: `) ? `${place} ${cause}` : `${place} ${reason}: ${cause}`;
}

function details(command: CommandReport): string[] {
  const { state, status, ended_at: endedAt, attempts, result, errors = [], parked } = command;
  const ending = `${status === undefined ? '' : `${statusOf(command)} `}at ${endedAt}`;
  const optional = (name: string, value: string | number | undefined): Row[] =>
    value === undefined ? [] : [[name, value]];
  return table(
    [],
    [
      ['command', command.id],
      ...optional('request', command.request),
      ...optional('tenant', command.tenant),
      state === 'finished' ? ['outcome', ending] : ['state', STATES[state]],
      ...optional('reason', parked?.reason),
      ...optional('since', parked?.since),
      ...optional('until', parked && untilText(parked.reason, parked.until)),
      ...optional('last reply', state !== 'finished' && endedAt ? ending : undefined),
      ...optional('attempts', attempts),
      ...optional('result', result === undefined ? undefined : shorten(stringifyJson(result), MAX_RESULT_LENGTH)),
      ...errors.map((error) => ['error', readableError(error)]),
      ...command.deliveries.map(({ topic, partition, offset, time, conflict }) => [
        'sent',
        `${time} to ${topic} partition ${partition} offset ${offset}${conflict ? ', with other data: a 409' : ''}`,
      ]),
      ...command.dead_letters.map((letter) => ['dead letter', letterLine(letter)]),
      ...optional('caused by', same(command.causation_id, command.id) ? undefined : command.causation_id),
      ...optional('correlation', same(command.correlation_id, command.id) ? undefined : command.correlation_id),
    ],
  );
}

function timeOf(part: Part): string | undefined {
  return isCommand(part) ? (part.deliveries[0]?.time ?? part.ended_at) : part.time;
}

function rowOf(part: Part, branch: string): Row {
  if (!isCommand(part))
    return [`${branch}event ${part.type}`, `${part.stream} version ${part.version}`, part.time, part.id];
  const { request, sent_by: sentBy, attempts = 1, dead_letters: letters } = part;
  const notes = [
    statusOf(part),
    ...(attempts > 1 ? [counted(attempts, 'attempt')] : []),
    ...letters.slice(-1).map(({ place }) => `dead letter ${place}`),
  ];
  const name = `${request === undefined ? 'command' : shorten(request, 60)}${sentBy ? ` (from ${sentBy})` : ''}`;
  return [branch + name, notes.join(', '), timeOf(part), part.id];
}

/** Each part under its cause. Senders choose causation ids, so they may form a circle or name nothing. */
function tree(parts: readonly Part[]): string[] {
  const keyOf = (part: Part, id: string): string => JSON.stringify([part.tenant, normalizeId(id)]);
  const byKey = new Map(parts.map((part) => [keyOf(part, part.id), part]));
  const effects = new Map<Part | undefined, Part[]>();
  for (const part of parts) {
    const found = byKey.get(keyOf(part, part.causation_id ?? ''));
    const cause = found === part ? undefined : found;
    effects.set(cause, effects.get(cause) ?? []);
    effects.get(cause)?.push(part);
  }
  const rows: Row[] = [];
  const drawn = new Set<Part>();
  const open = [...(effects.get(undefined) ?? []), ...parts]
    .reverse()
    .map((part) => ({ part, branch: '', indent: '' }));
  for (let next = open.pop(); next; next = open.pop()) {
    if (drawn.has(next.part)) continue;
    drawn.add(next.part);
    rows.push(rowOf(next.part, next.branch));
    const indent = next.indent.slice(0, 3 * MAX_DEPTH);
    for (const [fromLast, part] of (effects.get(next.part) ?? []).toReversed().entries()) {
      const last = fromLast === 0;
      open.push({ part, branch: indent + (last ? '└─ ' : '├─ '), indent: indent + (last ? '   ' : '│  ') });
    }
  }
  return table(['WHAT', 'RESULT', 'TIME', 'ID'], rows);
}

/** The command with the id in full, and then the tree if there is more. */
export function readableInspection({ id, commands, events }: Inspection): string[] {
  const asked = commands.filter((command) => same(command.id, id));
  const parts = [...events, ...commands].sort((a, b) => (timeOf(a) ?? '').localeCompare(timeOf(b) ?? ''));
  const sections = [...asked.map(details), ...(parts.length > asked.length ? [tree(parts)] : [])];
  return sections.flatMap((lines, at) => (at === 0 ? lines : ['', ...lines]));
}
