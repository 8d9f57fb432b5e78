import { endsWithin } from '../async/time.js';
import { messageOf } from '../protocol/text.js';

export type Server = 'Kafka' | 'Redis' | 'PostgreSQL';

/** A server that is only busy must not be taken for one that is away, since all that needs it is then refused. */
const PATIENCE_MS = 4000;
/** The patience is spent in steps, so that a pause of this process is not blamed on a server. */
const STEP_MS = 50;
const FRESH_MS = 1000;

/**
 * Whether one server answers. Adapters wait out an outage, so without this a process that runs for long would pile up
 * calls to a server that is away. It has one question open at most, and asks nothing until `check` is called.
 */
export class ServerWatch {
  readonly #server: Server;
  readonly #ask: () => Promise<unknown>;
  #problem: string | undefined;
  #asking: Promise<void> | undefined;
  #answeredAt = -Infinity;

  constructor(server: Server, ask: () => Promise<unknown>) {
    this.#server = server;
    this.#ask = ask;
  }

  /** Throws if the last check found the server away, and it has not answered since. */
  expectUp(): void {
    if (this.#problem !== undefined) throw new Error(this.#problem);
  }

  /** Why the server is away, if it is. */
  async check(): Promise<string | undefined> {
    if (performance.now() - this.#answeredAt < FRESH_MS) return this.#problem;
    if (this.#asking && this.#problem !== undefined) return this.#problem;
    this.#asking ??= this.#probe();
    const asking = this.#asking;
    for (let waited = 0; waited < PATIENCE_MS; waited += STEP_MS)
      if (await endsWithin(STEP_MS, asking)) return this.#problem;
    this.#problem ??= `${this.#server} does not answer: check that it is up`;
    return this.#problem;
  }

  async #probe(): Promise<void> {
    this.#problem = await this.#ask().then(() => undefined, messageOf);
    this.#answeredAt = performance.now();
    this.#asking = undefined;
  }
}
