import { once } from 'node:events';
import { endsWithin } from '../async/time.js';
import type { ServiceSpec } from '../definition/service.js';
import { messageOf } from '../protocol/text.js';
import type { WorkerSettings } from '../settings/worker.js';
import { causeOf } from '../telemetry/cause.js';

const SLOW_START_MS = 10_000;
/** When a stop's time is spent, aborted code still gets this long to end, and then `onStop` gets as long. */
const LAST_CHANCE_MS = 1000;

/** Calls a service's `onStart` and `onStop` for one worker. `onStop` is called only if `onStart` has not failed. */
export class ServiceHooks {
  readonly #spec: ServiceSpec;
  readonly #settings: WorkerSettings;
  #started = false;

  constructor(spec: ServiceSpec, settings: WorkerSettings) {
    this.#spec = spec;
    this.#settings = settings;
  }

  /**
   * `onStart` has no time limit, since it may have much to load. Once `cancelled` aborts it has a stop's time to end,
   * and this rejects with the signal's reason however it ends.
   */
  async start(cancelled: AbortSignal): Promise<void> {
    cancelled.throwIfAborted();
    const { log, stopTimeoutMs } = this.#settings;
    const starting = this.#call('onStart', cancelled).then(() => {
      this.#started = true;
    });
    const ended = Promise.race([starting, once(cancelled, 'abort')]);
    for (let waited = SLOW_START_MS; !(await endsWithin(SLOW_START_MS, ended)); waited += SLOW_START_MS) {
      log.warn({ waited_ms: waited }, 'onStart has not ended: the worker runs nothing until it does');
    }
    if (!cancelled.aborted) return starting;
    if (!(await endsWithin(stopTimeoutMs, starting))) log.warn('the stop ran out of time: onStart has not ended');
    cancelled.throwIfAborted();
  }

  /** `drained` resolves when the service's other code has ended. `deadline` is on the clock of `performance.now()`. */
  async stop(drained: Promise<unknown>, deadline: number): Promise<void> {
    if (!this.#started || !this.#spec.onStop) return;
    await endsWithin(LAST_CHANCE_MS, drained);
    const outOfTime = new AbortController();
    const stopping = this.#call('onStop', outOfTime.signal);
    if (await endsWithin(Math.max(LAST_CHANCE_MS, deadline - performance.now()), stopping)) return stopping;
    this.#settings.log.warn('the stop ran out of time: onStop has not ended');
    outOfTime.abort();
  }

  async #call(hook: 'onStart' | 'onStop', signal: AbortSignal): Promise<void> {
    const { log } = this.#settings;
    try {
      await this.#spec[hook]?.({ log, signal });
    } catch (error) {
      if (!signal.aborted) log.error({ cause: causeOf(error) }, `${hook} failed`);
      throw new Error(`${hook} failed: ${messageOf(error)}`, { cause: error });
    }
  }
}
