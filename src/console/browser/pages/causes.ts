// Turns an inspection, in which each part names its cause, into trees.
import type { CommandReport, Delivery, EventReport, Inspection } from '../../../operations/inspect.js';
import type { LetterSummary } from '../../../operations/letter-view.js';
import { normalizeId } from '../../../protocol/command-id.js';

export type Happening =
  | { readonly kind: 'command' | 'attempts' | 'wait' | 'reply'; readonly command: CommandReport }
  | { readonly kind: 'event'; readonly event: EventReport }
  | { readonly kind: 'delivery'; readonly delivery: Delivery; readonly isFirst: boolean }
  | { readonly kind: 'letter'; readonly letter: LetterSummary };

export interface Step {
  readonly key: string;
  readonly what: Happening;
  /** Epoch milliseconds, or NaN where no server has kept the time. */
  readonly time: number;
  /** When a command ended. */
  readonly end?: number;
  /** Its own steps and what it caused, in the order of time. */
  readonly steps: readonly Step[];
}

type Part = CommandReport | EventReport;

const timeOf = (text: string | undefined): number => Date.parse(text ?? '');
const keyOf = (tenant: string | undefined, id: string): string => JSON.stringify([tenant ?? '', normalizeId(id)]);
const leaf = (key: string, what: Happening, time: string | undefined): Step => ({
  key,
  what,
  time: timeOf(time),
  steps: [],
});

/** Those without a time come last. */
const inOrder = (steps: readonly Step[]): Step[] =>
  steps.toSorted((one, other) => (one.time || Number.MAX_VALUE) - (other.time || Number.MAX_VALUE));

function commandStep(key: string, command: CommandReport, caused: readonly Step[], isRoot: boolean): Step {
  const { deliveries, dead_letters, parked, status, ended_at, attempts = 0 } = command;
  const [arrival, ...repeats] = deliveries
    .toSorted((one, other) => timeOf(one.time) - timeOf(other.time))
    .map((delivery, at) => leaf(`delivery ${at}`, { kind: 'delivery', delivery, isFirst: at === 0 }, delivery.time));
  const others = inOrder([
    ...repeats,
    ...dead_letters.map((letter) => leaf(letter.place, { kind: 'letter', letter }, letter.failed_at)),
    ...(parked ? [leaf('wait', { kind: 'wait', command }, parked.since)] : []),
    ...caused,
  ]);
  // The reply leaves once the events and the dead letter are written, which is after the outcome was stamped.
  const isWrittenFirst = ({ what }: Step): boolean => what.kind === 'event' || what.kind === 'letter';
  const end = Math.max(timeOf(ended_at), ...others.filter(isWrittenFirst).map(({ time }) => time || 0));
  const isAfterReply = (step: Step): boolean => !isWrittenFirst(step) && step.time >= timeOf(ended_at);
  const steps = [
    // A follow-up's only arrival would repeat its own row.
    ...(arrival && (isRoot || repeats.length > 0) ? [arrival] : []),
    ...(attempts > (parked ? 0 : 1) ? [leaf('attempts', { kind: 'attempts', command }, undefined)] : []),
    ...others.filter((step) => !isAfterReply(step)),
    ...(status === undefined ? [] : [{ ...leaf('reply', { kind: 'reply', command }, ended_at), time: end }]),
    ...others.filter(isAfterReply),
  ];
  const time = arrival?.time ?? inOrder(steps)[0]?.time ?? Number.NaN;
  return { key, what: { kind: 'command', command }, time, end: end || undefined, steps };
}

/** A sender chooses its causation id, so the causes may form a ring. Each part is still shown, and only once. */
export function treesOf({ commands, events }: Pick<Inspection, 'commands' | 'events'>): Step[] {
  const parts: Part[] = [...commands, ...events];
  const known = new Set(parts.map(({ tenant, id }) => keyOf(tenant, id)));
  const effects = new Map<string, Part[]>();
  const roots: Part[] = [];
  for (const part of parts) {
    const cause = keyOf(part.tenant, part.causation_id ?? '');
    if (known.has(cause) && cause !== keyOf(part.tenant, part.id))
      effects.set(cause, [...(effects.get(cause) ?? []), part]);
    else roots.push(part);
  }
  const placed = new Set<Part>();
  const grow = (part: Part, isRoot: boolean): Step[] => {
    if (placed.has(part)) return [];
    placed.add(part);
    const key = keyOf(part.tenant, part.id);
    const caused = (effects.get(key) ?? []).flatMap((effect) => grow(effect, false));
    if ('deliveries' in part) return [commandStep(key, part, caused, isRoot)];
    return [{ ...leaf(`event ${key}`, { kind: 'event', event: part }, part.time), steps: inOrder(caused) }];
  };
  return inOrder([...roots, ...parts].flatMap((part) => grow(part, true)));
}

/** Every time in a tree that is known. */
export function timesIn({ time, steps }: Step): number[] {
  return [...(Number.isNaN(time) ? [] : [time]), ...steps.flatMap(timesIn)];
}
