// The rules of one value of one limit, over the state that all workers share.
import type { Limit } from '../../definition/limit.js';
import { PARK_FROM_MS } from '../wait.js';
import type { StateKind } from './shared-state.js';

/** What one worker has of the limit. */
export interface Share {
  readonly session: string;
  /** Its part of the `concurrency`. */
  readonly held: number;
  /** How many more it could use. */
  readonly wanted: number;
  /** Since when it has wanted one without getting any. */
  readonly since: number;
}

export interface LimitState {
  /** The earliest time of the next start. Each permit moves it on by the interval. */
  readonly nextAt: number;
  readonly shares: readonly Share[];
}

/** A permit is given no further ahead of its time. */
export const HORIZON_MS = PARK_FROM_MS;
/** A worker keeps permits for this far ahead, so that a slow answer or a busy thread loses none of the rate. */
export const AHEAD_MS = 300;
/** Beyond that it takes no more than this much of the rate at once, so that workers take turns. */
const TURN_MS = 100;
/** When a worker has had nothing for this long, the next permit is left for it. */
const STARVED_MS = 500;
const SHARES_LIFE_MS = 30 * 86_400_000;

export const LIMIT_STATE: StateKind<LimitState> = {
  empty: { nextAt: 0, shares: [] },
  lifeMs: ({ nextAt, shares }, now) => Math.max(0, nextAt - now) + (shares.length > 0 ? SHARES_LIFE_MS : 10_000),
};

/** The time between two starts. 0 without a rate. */
export const intervalOf = ({ rate, perMs }: Limit): number => (rate ? perMs / rate : 0);

export interface Demand {
  readonly session: string;
  /** The permits that it has and has not given back. */
  readonly held: number;
  readonly wanted: number;
  /** False if it only reports these numbers. */
  readonly takes: boolean;
  /** Sessions that have ended, whose shares come back. */
  readonly dead: readonly string[];
}

/** Gives the start time of each permit that the worker gets, and the state after that. */
export function takePermits(
  limit: Limit,
  state: LimitState,
  { session, held, wanted, takes, dead }: Demand,
  now: number,
): { state: LimitState; times: number[] } {
  const { concurrency } = limit;
  const interval = intervalOf(limit);
  const others = state.shares.filter((share) => share.session !== session && !dead.includes(share.session));
  const before = state.shares.find((share) => share.session === session);
  const since = before?.wanted ? before.since : now;
  const isStarved = (other: Share): boolean => other.wanted > 0 && other.since < Math.min(since, now - STARVED_MS);
  // It is further off only if the rate has been raised, or the clock set back.
  const nextAt = Math.min(state.nextAt, now + 2 * HORIZON_MS + interval);
  const firstAt = Math.max(nextAt, now);

  let count = takes ? wanted : 0;
  if (interval > 0) {
    const withinHorizon = Math.floor((now + HORIZON_MS - firstAt) / interval) + 1;
    const turnMs = Math.max(TURN_MS, now + AHEAD_MS - firstAt);
    count = Math.min(count, Math.ceil(turnMs / interval), withinHorizon - others.filter(isStarved).length);
  }
  if (concurrency) {
    const fair = Math.floor(concurrency / (others.length + 1));
    const owed = (other: Share): number => Math.max(+isStarved(other), Math.min(other.wanted, fair - other.held));
    const free = others.reduce((rest, other) => rest - other.held, concurrency - held);
    const spare = others.reduce((rest, other) => rest - owed(other), free);
    // What it is owed itself goes before what others are, or each could leave the last permit for the other.
    const own = Math.max(fair - held, +(since < now - STARVED_MS));
    count = Math.min(count, Math.max(spare, Math.min(own, free - others.filter(isStarved).length)));
  }
  count = Math.max(0, count);

  const times = Array.from({ length: count }, (_, place) => firstAt + place * interval);
  const mine: Share = {
    session,
    held: concurrency ? held + count : 0,
    wanted: Math.min(wanted - count, concurrency ?? 1),
    since: times.at(-1) ?? since,
  };
  const shares = mine.held + mine.wanted > 0 ? [...others, mine] : others;
  // In one order for all, so that a worker with nothing new to say writes nothing.
  shares.sort((one, other) => (one.session < other.session ? -1 : 1));
  return { state: { nextAt: count > 0 && interval > 0 ? firstAt + count * interval : nextAt, shares }, times };
}
