import type { ModulesContainer } from '@nestjs/core';
import type { Service } from '../definition/service.js';
import { headline } from '../http/probes.js';
import { startWorker, type Worker } from '../worker/worker.js';
import { serviceIn } from './discovery.js';
import type { SortedOptions } from './options.js';

/** The result of a health check, in the shape that a Terminus health indicator returns. */
export type Health = {
  /** The indicator's name in Terminus's report. */
  behest: {
    /** Whether the check passed. */
    status: 'up' | 'down';
    /** What is wrong, in words for people. */
    problems: string[];
  };
};

function health(up: boolean, problems: readonly string[]): Health {
  return { behest: { status: up ? 'up' : 'down', problems: [...new Set(problems.map(headline))] } };
}

/**
 * Inject this to reach the application's worker and its health checks. The worker runs from the end of Nest's start-up
 * to the beginning of its shutdown.
 */
export class BehestWorker {
  readonly #modules: ModulesContainer;
  readonly #options: SortedOptions;
  #service: Service | undefined;
  #worker: Worker | undefined;

  /** @internal */
  constructor(modules: ModulesContainer, options: SortedOptions) {
    this.#modules = modules;
    this.#options = options;
  }

  /**
   * The service that is made from the application's `@Handle` methods and options, for `scenario` and
   * `startTestService`. Do not read it in a provider's constructor, when other providers may not exist yet.
   */
  get service(): Service {
    this.#service ??= serviceIn(this.#modules, this.#options);
    return this.#service;
  }

  /**
   * The running worker, for `dispatch`, `query`, `claims`, `metrics` and the rest. Throws before the worker has
   * started, and in an application with `worker: false`.
   */
  get running(): Worker {
    if (this.#worker) return this.#worker;
    throw new Error(
      this.#options.runsWorker
        ? "the worker has not started: it starts after every provider's onApplicationBootstrap"
        : 'this application has no worker, since BehestModule has the option worker: false',
    );
  }

  /**
   * A health check for a readiness probe. It is down while the worker starts or stops, or cannot do all of its work. It
   * asks no server.
   */
  readiness(): Health {
    const { runsWorker } = this.#options;
    const status = this.#worker?.status();
    if (status) return health(status.ready, status.problems);
    return health(!runsWorker, runsWorker ? ['the worker is starting'] : []);
  }

  /** A health check for a liveness probe. It is down only when a restart would help, and never because of an outage. */
  liveness(): Health {
    const status = this.#worker?.status();
    return status?.healthy === false ? health(false, status.problems) : health(true, []);
  }

  /** @internal */
  async start(): Promise<void> {
    // The service is made even with no worker, so that a wrong option is refused.
    const { service } = this;
    // Nest 11 calls the start-up hooks twice in a microservice whose `init` is called, or is deferred.
    if (this.#options.runsWorker) this.#worker ??= await startWorker(service, this.#options.settings);
  }

  /** @internal */
  async stop(): Promise<void> {
    await this.#worker?.stop();
  }
}
