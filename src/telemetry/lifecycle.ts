import { type Channel, channel } from 'node:diagnostics_channel';
import { Rejection } from '../protocol/rejection.js';
import { errorType } from './error-type.js';

/** What a result adds to its event. With `error`, it counts as one though nothing was thrown. */
export interface ResultFields {
  readonly error?: string;
  readonly [field: string]: unknown;
}

/** The three channels of one kind of work. Each start is followed by one stop or one error, with the same object. */
class Lifecycle {
  readonly #start: Channel;
  readonly #stop: Channel;
  readonly #error: Channel;
  readonly #results = new WeakMap<object, unknown>();

  constructor(name: string) {
    this.#start = channel(`behest:${name}:start`);
    this.#stop = channel(`behest:${name}:stop`);
    this.#error = channel(`behest:${name}:error`);
  }

  get watched(): boolean {
    return this.#start.hasSubscribers || this.#stop.hasSubscribers || this.#error.hasSubscribers;
  }

  /** What the work of a published event gave. It may quote data, so it is kept from subscribers outside Behest. */
  resultOf(event: object): unknown {
    return this.#results.get(event);
  }

  around<Result>(
    describe: () => object,
    work: () => Promise<Result>,
    resultFieldsOf?: (result: Result) => ResultFields,
  ): Promise<Result> {
    return this.watched ? this.#publish(describe(), work, resultFieldsOf) : work();
  }

  async #publish<Result>(
    event: object,
    work: () => Promise<Result>,
    resultFieldsOf?: (result: Result) => ResultFields,
  ): Promise<Result> {
    this.#start.publish(event);
    const startedAt = performance.now();
    let resultFields: ResultFields | undefined;
    try {
      const result = await work();
      this.#results.set(event, result);
      resultFields = resultFieldsOf?.(result);
      return result;
    } catch (error) {
      // A refusal is an answer, not a failure.
      resultFields = error instanceof Rejection ? { status: error.errors[0].status } : { error: errorType(error) };
      throw error;
    } finally {
      Object.assign(event, resultFields, { durationMs: performance.now() - startedAt });
      (resultFields?.error === undefined ? this.#stop : this.#error).publish(event);
    }
  }
}

export const lifecycles = {
  dispatch: new Lifecycle('dispatch'),
  aggregate: new Lifecycle('aggregate'),
  store: new Lifecycle('store'),
  subscription: new Lifecycle('subscription'),
};
