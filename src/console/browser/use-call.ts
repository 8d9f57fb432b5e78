import { useEffect, useRef, useState } from 'preact/hooks';
import type { Queries, WorkProgress } from '../api.js';
import { call } from './call.js';
import { Store, useStore } from './store.js';

interface State<Output> {
  /** `data` is partial unless this is `done`. */
  readonly phase: 'running' | 'done' | 'stopped' | 'failed';
  readonly data?: Output;
  readonly progress?: WorkProgress;
  readonly error?: string;
}

export interface Asked<Output> extends State<Output> {
  stop(): void;
  again(): void;
}

/** A repeated call shows its last result until the next, unless that takes this long. */
const STALE_MS = 2500;

/** Resolves after `ms`, or later if nobody is looking at the tab. */
async function pause(ms: number, signal: AbortSignal): Promise<void> {
  await new Promise((resolve) => setTimeout(resolve, ms));
  if (document.hidden && !signal.aborted)
    await new Promise((resolve) => document.addEventListener('visibilitychange', resolve, { once: true }));
}

/**
 * Makes a call when its input or `round` changes, and ends it when the view goes. With no input it makes none. With
 * `everyMs` it repeats that long after each end.
 */
export function useCall<Output>(name: string, input: object | undefined, everyMs?: number, round = 0): Asked<Output> {
  const key = JSON.stringify([name, input]);
  const [known, setKnown] = useState<State<Output> & { key: string }>({ key, phase: 'running' });
  const [attempt, setAttempt] = useState(0);
  const stop = useRef(() => {});

  useEffect(() => {
    if (!input) return;
    const controller = new AbortController();
    const { signal } = controller;
    const update = (change: Partial<State<Output>>): void => {
      if (!signal.aborted) setKnown((old) => ({ phase: 'running', ...(old.key === key && old), ...change, key }));
    };
    const ask = async (quietMs: number): Promise<void> => {
      const quietUntil = performance.now() + quietMs;
      try {
        const data = await call<Output>(name, input, signal, ({ partial, progress }) => {
          if (performance.now() < quietUntil) return;
          update({ ...(partial !== undefined && { data: partial, phase: 'running' }), ...(progress && { progress }) });
        });
        update({ phase: 'done', data, progress: undefined, error: undefined });
      } catch (error) {
        update({ phase: 'failed', error: (error as Error).message });
      }
    };
    const run = async (): Promise<void> => {
      update({ phase: 'running', progress: undefined, error: undefined });
      await ask(0);
      while (everyMs !== undefined && !signal.aborted) {
        await pause(everyMs, signal);
        if (!signal.aborted) await ask(STALE_MS);
      }
    };
    stop.current = () => {
      update({ phase: 'stopped' });
      controller.abort();
    };
    void run();
    return () => controller.abort();
  }, [key, everyMs, round, attempt]);

  const state: State<Output> = known.key === key ? known : { phase: 'running' };
  return { ...state, stop: () => stop.current(), again: () => setAttempt(attempt + 1) };
}

const rounds = new Store(0);

/** Has every query asked again, as after a change or when a server has come back. */
export const refreshAll = (): void => rounds.set(rounds.value + 1);

export function useQuery<Name extends keyof Queries>(
  name: Name,
  input: Queries[Name]['input'] | undefined,
  everyMs?: number,
): Asked<Queries[Name]['output']> {
  return useCall(name, input, everyMs, useStore(rounds));
}
