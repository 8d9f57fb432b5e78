import type { Notes } from '../notes.js';

const KIND = 'pause';

export interface Pause {
  readonly request: string;
  /** Epoch milliseconds. */
  readonly since: number;
  /** What the operator wrote. */
  readonly reason?: string;
}

export async function readPauses(notes: Pick<Notes, 'list'>): Promise<Pause[]> {
  return (await notes.list(KIND)).map(({ name, value }) => {
    const { since, reason }: Partial<Pause> = Object(value);
    return { request: name, since: Number(since) || 0, ...(typeof reason === 'string' && { reason }) };
  });
}

export function putPause(notes: Pick<Notes, 'put'>, { request, since, reason }: Pause): Promise<void> {
  return notes.put(KIND, request, { since, reason });
}

export function removePause(notes: Pick<Notes, 'put'>, request: string): Promise<void> {
  return notes.put(KIND, request, null);
}
