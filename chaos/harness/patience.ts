import { setTimeout } from 'node:timers/promises';

/** Long enough for several faults on top of each other, on a busy machine. */
export const PATIENCE_MS = 90_000;

/** The waits of one run. They all end when the run is interrupted, and none lasts for ever. */
export class Patience {
  readonly #signal: AbortSignal;

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  sleep(ms: number): Promise<void> {
    return setTimeout(ms, undefined, { signal: this.#signal });
  }

  /** Asks until there is an answer. Gives undefined if there is none in time. */
  async within<Answer>(
    ms: number,
    ask: () => Answer | Promise<Answer>,
    intervalMs = 10,
  ): Promise<Exclude<Answer, false> | undefined> {
    for (const deadline = Date.now() + ms; Date.now() < deadline; await this.sleep(intervalMs)) {
      const answer = await ask();
      if (answer) return answer as Exclude<Answer, false>;
    }
    return undefined;
  }

  async until<Answer>(what: string, ask: () => Answer | Promise<Answer>): Promise<Exclude<Answer, false | undefined>> {
    const answer = await this.within(PATIENCE_MS, ask);
    if (answer) return answer as Exclude<Answer, false | undefined>;
    throw new Error(`Waited ${PATIENCE_MS / 1000} s in vain for ${what}.`);
  }

  /** Tries again after each failure, as one must while Kafka is away. */
  async persist<Result>(what: string, attempt: () => Promise<Result>): Promise<Result> {
    for (const deadline = Date.now() + PATIENCE_MS; ; await this.sleep(250)) {
      try {
        return await attempt();
      } catch (error) {
        if (Date.now() > deadline) throw new Error(`Could not ${what}: ${(error as Error).message}`);
      }
    }
  }
}
