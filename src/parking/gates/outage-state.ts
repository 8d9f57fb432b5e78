// The rules of outages, over the one state that all workers share for the whole service.
import type { StateKind } from './shared-state.js';

export interface Outage {
  readonly request: string;
  /** Tells it from an earlier one of the request. */
  readonly id: string;
  readonly since: number;
  /** The message of the last failure, without secrets. */
  readonly cause: string;
  /** Failed probes, and how many of those were by untried commands. */
  readonly probes: number;
  readonly untriedProbes: number;
  /**
   * From when an untried command may probe, and from when one that has failed before. Only failures of the first kind
   * put off the first time, so that a bad command, however long it fails, does not keep a good one waiting.
   */
  readonly untriedAt: number;
  readonly triedAt: number;
  /** An untried command has been turned away since the last probe. */
  readonly untriedWaits: boolean;
  /** The session of the worker that is probing. Empty if none is. */
  readonly prober: string;
}

/** A command that has failed since the last one of its request passed. */
interface Failed {
  readonly request: string;
  /** The digest of its id. */
  readonly command: string;
  readonly tried: boolean;
}

export interface OutageState {
  readonly outages: readonly Outage[];
  readonly failed: readonly Failed[];
}

export interface Failure extends Failed {
  readonly at: number;
  readonly cause: string;
  readonly retryAfterMs: number;
}

const FIRST_PROBE_MS = 200;
/** Gentler than doubling, so that a few bad commands at the head of the line are soon past. */
const PROBE_GROWTH = 1.5;
export const MAX_PROBE_MS = 30_000;
const FIRST_TRIED_PROBE_MS = 1000;
/** How long an untried command is given to come and probe first. */
const UNTRIED_FIRST_MS = 3000;
/** Commands that have failed before are suspects themselves, so it takes at least this many of them in a row. */
const MANY_TRIED = 10;
const LIFE_MS = 30 * 86_400_000;
/** An outage that no command has come to probe for so long may well be over. */
const UNPROBED_MS = 600_000;

export const OUTAGE_STATE: StateKind<OutageState> = {
  empty: { outages: [], failed: [] },
  lifeMs: ({ outages }, now) => LIFE_MS + Math.max(0, ...outages.map(({ triedAt }) => triedAt - now)),
};

export const outageOf = ({ outages }: OutageState, request: string): Outage | undefined =>
  outages.find((outage) => outage.request === request);

/** Those that operators are shown. */
export const currentOutages = ({ outages }: OutageState, now: number): Outage[] =>
  outages.filter(({ triedAt }) => now < triedAt + UNPROBED_MS);

export function probeAt(outage: Outage, tried: boolean): number {
  if (!tried) return outage.untriedAt;
  return outage.untriedWaits ? Math.max(outage.triedAt, outage.untriedAt + UNTRIED_FIRST_MS) : outage.triedAt;
}

/** Changes the request's outage, if it has one. */
export function withOutage(
  state: OutageState,
  request: string,
  change: (outage: Outage) => Partial<Outage>,
): OutageState {
  const outages = state.outages.map((outage) =>
    outage.request === request ? { ...outage, ...change(outage) } : outage,
  );
  return { ...state, outages };
}

function probeTimes(before: Partial<Outage>, probes: number, untriedProbes: number, failure: Failure) {
  const delayMs = (count: number): number => Math.min(Math.round(FIRST_PROBE_MS * PROBE_GROWTH ** count), MAX_PROBE_MS);
  const untriedMs = untriedProbes === before.untriedProbes ? 0 : delayMs(untriedProbes);
  const triedMs = Math.max(delayMs(probes), FIRST_TRIED_PROBE_MS);
  return {
    probes,
    untriedProbes,
    untriedAt: Math.max(before.untriedAt ?? 0, failure.at + Math.max(untriedMs, failure.retryAfterMs)),
    triedAt: Math.max(before.triedAt ?? 0, failure.at + Math.max(triedMs, failure.retryAfterMs)),
  } satisfies Partial<Outage>;
}

/** A command that was no probe has failed. `after` different untried ones in a row begin the outage `id`. */
export function afterFailure(state: OutageState, failure: Failure, after: number, id: string): OutageState {
  const { request, command, tried, at, cause, retryAfterMs } = failure;
  if (outageOf(state, request)) {
    const notBefore = retryAfterMs > 0 ? at + retryAfterMs : 0;
    return withOutage(state, request, ({ untriedAt, triedAt }) => ({
      untriedAt: Math.max(untriedAt, notBefore),
      triedAt: Math.max(triedAt, notBefore),
    }));
  }
  const run = state.failed.filter((failed) => failed.request === request);
  const rest = state.failed.filter((failed) => failed.request !== request);
  if (!run.some((failed) => failed.command === command)) run.push({ request, command, tried });
  const untried = run.filter((failed) => !failed.tried).length;
  const begins = (!tried && untried >= after) || run.length >= Math.max(MANY_TRIED, 2 * after);
  if (!begins) return { ...state, failed: [...rest, ...run] };
  const times = probeTimes({}, 0, 0, failure);
  const outage: Outage = { request, id, since: at, cause, ...times, untriedWaits: false, prober: '' };
  return { outages: [...state.outages, outage], failed: rest };
}

export function afterFailedProbe(state: OutageState, failure: Failure, session: string): OutageState {
  return withOutage(state, failure.request, (outage) => {
    if (outage.prober !== session) return {};
    const times = probeTimes(outage, outage.probes + 1, outage.untriedProbes + +!failure.tried, failure);
    return { ...times, cause: failure.cause, untriedWaits: false, prober: '' };
  });
}

/** A command has passed. Only a probe's passing ends an outage: another may have been under way before it began. */
export function afterPass(state: OutageState, request: string, wasProbe: boolean): OutageState {
  return {
    outages: state.outages.filter((outage) => !wasProbe || outage.request !== request),
    failed: state.failed.filter((failed) => failed.request !== request),
  };
}
