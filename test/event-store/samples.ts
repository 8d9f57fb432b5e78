import { randomUUID } from 'node:crypto';
import type { Append, Commit, NewEvent } from '../../src/event-store/port.js';

export const HOUR_MS = 3_600_000;

export const ORIGIN = {
  metadata: '{"by": "ann"}',
  correlationId: 'flow',
  causationId: 'cause',
  time: 1_700_000_000_123,
};

export function event(more: Partial<NewEvent> = {}): NewEvent {
  return { id: randomUUID(), type: 'deposited', revision: 1, data: '{"amount":"1.50"}', ...more };
}

export function events(count: number): NewEvent[] {
  return Array.from({ length: count }, () => event());
}

/** A commit of a new id, with no events. */
export function outcome(more: Partial<Commit> = {}): Commit {
  const id = more.id ?? randomUUID();
  return { id, token: 'token', record: `record of ${JSON.stringify(id)}`, lifeMs: HOUR_MS, ...more };
}

/** A commit of a new id, with one event at any version. */
export function appending(stream: string, append: Partial<Append> = {}, more: Partial<Commit> = {}): Commit {
  return outcome({ append: { ...ORIGIN, tenant: '', stream, expected: 'any', events: events(1), ...append }, ...more });
}

export const entry = (value: string) => ({ topic: 'next', key: null, value });

export const range = (count: number): number[] => Array.from({ length: count }, (_, index) => index);
