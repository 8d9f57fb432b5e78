import { MAX_HELD_RECORDS, type Workload } from '../deployment.js';
import { BankLoad } from './bank-load.js';
import type { Load, PlannedCommand } from './load.js';
import { PlainLoad } from './plain-load.js';
import { Random } from './random.js';

const COMMON_FAULTS = [
  'kill-worker',
  'terminate-worker',
  'join-worker',
  'pause-worker',
  'kill-kafka',
  'kill-redis',
  'cut-redis',
  'delete-reply-topic',
  'add-partitions',
  'handler-throws',
  'handler-hangs',
  'handler-crashes',
] as const;

const PLAIN_FAULTS = [...COMMON_FAULTS, 'dependency-down', 'slow-key'] as const;

/** Only commands that commit in PostgreSQL are promised to survive a flush. */
const BANK_FAULTS = [...COMMON_FAULTS, 'kill-postgres', 'flush-redis'] as const;

export type FaultKind = (typeof PLAIN_FAULTS | typeof BANK_FAULTS)[number];

export const FAULT_KINDS: Readonly<Record<Workload, readonly FaultKind[]>> = { plain: PLAIN_FAULTS, bank: BANK_FAULTS };

/** Leaves room in the shortest round for the commands that its burst and its fault need. */
export const MIN_COMMANDS_PER_FAULT = 200;

export interface Fault {
  readonly kind: FaultKind;
  /** From 0 to 1. It chooses the victim and the length of the fault. */
  readonly lot: number;
  /** The commands that the fault itself sends. */
  readonly commands: readonly PlannedCommand[];
}

/** A stretch of steady load, then a burst, so that the fault at its end meets workers with their hands full. */
export interface Round {
  readonly steady: readonly PlannedCommand[];
  readonly steadyMs: number;
  readonly burst: readonly PlannedCommand[];
  readonly fault: Fault | undefined;
}

export interface Plan {
  readonly workload: Workload;
  readonly prelude: readonly PlannedCommand[];
  readonly rounds: readonly Round[];
  readonly probes: readonly PlannedCommand[];
}

const SLOW_PER_BURST = 12;
const MAX_BURST = 600;
const STEADY_MS = [1000, 3000] as const;
const SLOW_KEY_MS = 2500;

/** Every kind of fault comes once before any comes again. The last round has none. */
export function makePlan(seed: number, commands: number, faults: number, workload: Workload = 'plain'): Plan {
  const random = new Random(seed);
  const load = workload === 'bank' ? new BankLoad(random, commands) : new PlainLoad(random);
  const prelude = load.prelude();
  const rounds: Round[] = [];
  let deck: FaultKind[] = [];
  for (let number = 1; number <= faults; number++) {
    if (deck.length === 0) deck = random.shuffled(FAULT_KINDS[workload]);
    const kind = deck.pop() as FaultKind;
    const end = Math.round(((number + random.fraction() / 2 - 0.25) / (faults + 1)) * commands);
    const size = end - load.count;
    const steady = load.mixed(size - Math.min(MAX_BURST, Math.ceil(size * 0.7)));
    const slow = Array.from({ length: SLOW_PER_BURST }, () => load.plain('succeed', random.between(200, 500)));
    const fault = { kind, lot: random.fraction(), commands: commandsOf(kind, load) };
    const burst = [...slow, ...load.mixed(end - load.count)];
    rounds.push({ steady, steadyMs: random.between(...STEADY_MS), burst, fault });
  }
  rounds.push({ steady: load.mixed(commands - load.count), steadyMs: 3000, burst: [], fault: undefined });
  return { workload, prelude, rounds, probes: load.probes() };
}

function commandsOf(kind: FaultKind, load: Load): PlannedCommand[] {
  switch (kind) {
    case 'handler-throws':
      return [load.plain('throw-once'), load.plain('throw')];
    case 'handler-hangs':
      return [load.plain('hang'), load.plain('hang-deaf')];
    case 'handler-crashes':
      return [load.plain('crash', 20)];
    case 'delete-reply-topic':
      return Array.from({ length: 20 }, () => load.plain('succeed'));
    case 'dependency-down':
      return Array.from({ length: 20 }, () => load.plain('call'));
    case 'slow-key': {
      const key = `slow-${load.count}`;
      const length = MAX_HELD_RECORDS / 2 + 10;
      return Array.from({ length }, (_, place) => load.plain('succeed', place === 0 ? SLOW_KEY_MS : 0, key));
    }
    case 'flush-redis':
      return Array.from({ length: 60 }, () => load.duplicate()).flat();
    default:
      return [];
  }
}
