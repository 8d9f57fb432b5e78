import type { ModulesContainer } from '@nestjs/core';
import type { Service } from '../definition/service.js';
import { headline } from '../http/probes.js';
import { startWorker, type Worker } from '../worker/worker.js';
import { serviceIn } from './discovery.js';
import type { SortedOptions } from './options.js';

/** What a Terminus health indicator gives. */
export type Health = { behest: { status: 'up' | 'down'; problems: string[] } };

function health(up: boolean, problems: readonly string[]): Health {
  return { behest: { status: up ? 'up' : 'down', problems: [...new Set(problems.map(headline))] } };
}

/** The application's worker, for injection. It runs from the end of Nest's start-up to the beginning of its shutdown. */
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

  /** The application's service, for `scenario` and `startTestService`. Do not read it in a provider's constructor. */
  get service(): Service {
    this.#service ??= serviceIn(this.#modules, this.#options);
    return this.#service;
  }

  /** The worker, for `dispatch`, `query`, `claims`, `metrics` and the rest. Throws if it has not started. */
  get running(): Worker {
    if (this.#worker) return this.#worker;
    throw new Error(
      this.#options.runsWorker
        ? "the worker has not started: it starts after every provider's onApplicationBootstrap"
        : 'this application has no worker, since BehestModule has the option worker: false',
    );
  }

  /** Down while the worker starts or stops, or cannot do all of its work. It asks no server. */
  readiness(): Health {
    const { runsWorker } = this.#options;
    const status = this.#worker?.status();
    if (status) return health(status.ready, status.problems);
    return health(!runsWorker, runsWorker ? ['the worker is starting'] : []);
  }

  /** Down only when a restart would help. An outage never makes it so. */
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
