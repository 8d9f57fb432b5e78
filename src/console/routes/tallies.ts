import type { ChangeReport, Tally } from '../api.js';

export type Verdict = Pick<Tally, 'action' | 'why' | 'detail'>;

const EXAMPLES = 5;

/** Sums up what a change does with any number of things. */
export class Tallies {
  readonly #tallies = new Map<string, Verdict & { count: number; examples: string[] }>();

  /** `shown` gives the thing's name and detail as they may be shown. It is called only for the first few of a kind. */
  async add({ action, why }: Verdict, shown: () => Promise<{ name: string; detail?: string }>): Promise<void> {
    const key = `${action} ${why}`;
    const tally = this.#tallies.get(key) ?? { action, why, count: 0, examples: [] };
    this.#tallies.set(key, tally);
    if (++tally.count > EXAMPLES) return;
    const { name, detail } = await shown();
    tally.examples.push(name);
    if (tally.detail === undefined) Object.assign(tally, { detail });
  }

  readonly report = (): ChangeReport => ({ tallies: [...this.#tallies.values()] });
}

export function reportOfOne(name: string, verdict: Verdict): ChangeReport {
  return { tallies: [{ ...verdict, count: 1, examples: [name] }] };
}
