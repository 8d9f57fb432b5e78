// Nest starts modules from the farthest import to the root, with global modules first, and stops them in reverse.
// The client lives in a global module, so it outlasts everything. The worker must do the opposite.
import * as nest from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { Client } from '../client/client.js';
import { messageOf } from '../protocol/text.js';
import type { BehestWorker } from './worker.js';

/**
 * Before version 11, Nest stops modules in another order. The peer range allows any version all the same, since npm
 * would otherwise refuse to install Behest beside an older Nest, even for a program that never imports this.
 */
export function expectKnownNest(): void {
  if (!('IntrinsicException' in nest)) throw new Error('behest/nestjs needs NestJS 11 or later');
}

/** Holds nothing but `WorkerLifecycle`. */
export class BehestWorkerModule {}

/** Starts the worker after every other provider's start-up hooks, and stops it before any of their shutdown hooks. */
export class WorkerLifecycle implements nest.OnApplicationBootstrap, nest.OnModuleDestroy {
  readonly #worker: BehestWorker;
  readonly #client: Client;

  constructor(modules: ModulesContainer, worker: BehestWorker, client: Client) {
    this.#worker = worker;
    this.#client = client;
    // Nest has no hook before onModuleDestroy, and calls that in the root module first, where a pool may be. So this
    // module goes nearer than the root. Nest sorts the modules once, after it has made every provider.
    for (const module of modules.values()) if (module.metatype === BehestWorkerModule) module.distance = -1;
  }

  async onApplicationBootstrap(): Promise<void> {
    try {
      await this.#worker.start();
    } catch (error) {
      // Nest calls no shutdown hook after a failed start.
      await this.#client.close();
      throw error;
    }
  }

  async onModuleDestroy(): Promise<void> {
    // After an error here, Nest 11 would skip the shutdown hooks of every other provider.
    await this.#worker.stop().catch((error: unknown) => nest.Logger.error(messageOf(error), undefined, 'BehestModule'));
  }
}
