import type { ClientOptions } from '../client/options.js';
import { expect } from '../definition/expect.js';
import type { ServiceSpec } from '../definition/service.js';
import { WORKER_OPTIONS, type WorkerOptions } from '../settings/worker.js';

/**
 * The options of `BehestModule`: those of `defineService` and of `startWorker` in one object, with `worker` and
 * `client`.
 */
export interface BehestOptions extends Omit<ServiceSpec, 'handlers'>, WorkerOptions {
  /** Handlers that are not `@Handle` methods of providers, such as an aggregate's. Default: none. */
  readonly handlers?: ServiceSpec['handlers'];
  /** False starts no worker, for an application that only sends commands. Default: true. */
  readonly worker?: boolean;
  /**
   * The options of `BehestClient`. By default it sends from this service to this service, and reaches Kafka and the
   * schema registry as the worker does.
   */
  readonly client?: Partial<ClientOptions>;
}

export interface SortedOptions {
  readonly spec: Omit<BehestOptions, keyof WorkerOptions | 'worker' | 'client'>;
  readonly settings: WorkerOptions;
  readonly runsWorker: boolean;
  readonly client: Partial<ClientOptions>;
}

// These are registered symbols, since the command line may run another copy of this code than the application does.
export const GIVEN_OPTIONS = Symbol.for('behest.nestjs.givenOptions');
export const TEST_OPTIONS = Symbol.for('behest.nestjs.testOptions');
export const SORTED_OPTIONS = Symbol.for('behest.nestjs.sortedOptions');

/** What is no worker's setting is left for `defineService`, which refuses an option that it does not know. */
export function sortOptions(given: BehestOptions, forTest?: Partial<BehestOptions>): SortedOptions {
  expect(typeof given === 'object' && given !== null, 'the options of BehestModule', 'an object', given);
  const { worker = true, client, ...rest } = { ...given, ...forTest };
  expect(typeof worker === 'boolean', 'worker', 'true or false', worker);
  expect(client === undefined || typeof client === 'object', 'client', 'an object', client);
  const entries = Object.entries(rest);
  return {
    spec: Object.fromEntries(entries.filter(([name]) => !WORKER_OPTIONS.includes(name))) as SortedOptions['spec'],
    settings: Object.fromEntries(entries.filter(([name]) => WORKER_OPTIONS.includes(name))),
    runsWorker: worker,
    client: { ...given.client, ...forTest?.client },
  };
}
