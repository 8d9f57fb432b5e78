import type { DynamicModule, FactoryProvider, ModuleMetadata, OnApplicationShutdown, Provider } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import type { Client } from '../client/client.js';
import { expect, expectOnly } from '../definition/expect.js';
import { BehestClient, clientFor } from './client.js';
import { BehestWorkerModule, expectKnownNest, WorkerLifecycle } from './lifecycle.js';
import {
  type BehestOptions,
  GIVEN_OPTIONS,
  SORTED_OPTIONS,
  type SortedOptions,
  sortOptions,
  TEST_OPTIONS,
} from './options.js';
import { providersIn } from './providers.js';
import { BehestWorker } from './worker.js';

/** The argument of `BehestModule.forRootAsync`. */
export interface AsyncOptions
  extends Pick<ModuleMetadata, 'imports'>,
    Pick<FactoryProvider<BehestOptions>, 'inject' | 'useFactory'> {}

class BehestTestModule {}

function soleOptions(modules: ModulesContainer, given: BehestOptions, forTest?: Partial<BehestOptions>): SortedOptions {
  if (providersIn(modules).filter(({ token }) => token === GIVEN_OPTIONS).length > 1) {
    throw new TypeError('BehestModule is imported twice: call forRoot or forRootAsync once, in the root module');
  }
  return sortOptions(given, forTest);
}

const PROVIDERS: Provider[] = [
  {
    provide: SORTED_OPTIONS,
    inject: [ModulesContainer, GIVEN_OPTIONS, { token: TEST_OPTIONS, optional: true }],
    useFactory: soleOptions,
  },
  {
    provide: BehestWorker,
    inject: [ModulesContainer, SORTED_OPTIONS],
    useFactory: (modules: ModulesContainer, options: SortedOptions) => new BehestWorker(modules, options),
  },
  { provide: BehestClient, inject: [SORTED_OPTIONS], useFactory: clientFor },
  {
    provide: Symbol('closes the client'),
    inject: [BehestClient],
    // This is the last hook, and comes after the HTTP server has closed. A test's stand-in may have no `close`.
    useFactory: (client: Partial<Client>): OnApplicationShutdown => ({ onApplicationShutdown: () => client.close?.() }),
  },
];

const LIFECYCLE: Provider = {
  provide: WorkerLifecycle,
  inject: [ModulesContainer, BehestWorker, BehestClient],
  useFactory: (...given: ConstructorParameters<typeof WorkerLifecycle>) => new WorkerLifecycle(...given),
};

/**
 * The NestJS module that runs a worker for the application's `@Handle` methods. It lets every module inject
 * `BehestClient` and `BehestWorker`. Import it once, in the root module.
 */
// biome-ignore lint/complexity/noStaticOnlyClass: a Nest module is a class.
export class BehestModule {
  /** Configures Behest with options that are known in advance. Import the result once, in the root module. */
  static forRoot(options: BehestOptions): DynamicModule {
    return BehestModule.forRootAsync({ useFactory: () => options });
  }

  /**
   * Configures Behest with options that `useFactory` makes from other providers, such as a `ConfigService`. Operator
   * commands such as `behest status` also call the factory. They construct the providers in `inject`, but no others.
   */
  static forRootAsync(options: AsyncOptions): DynamicModule {
    expectKnownNest();
    expectOnly('BehestModule.forRootAsync', options, ['imports', 'inject', 'useFactory']);
    const { imports = [], inject = [], useFactory } = options;
    expect(typeof useFactory === 'function', 'useFactory', 'a function', useFactory);
    return {
      module: BehestModule,
      global: true,
      imports: [...imports, { module: BehestWorkerModule, providers: [LIFECYCLE] }],
      providers: [{ provide: GIVEN_OPTIONS, inject, useFactory }, ...PROVIDERS],
      exports: [BehestClient, BehestWorker],
    };
  }

  /**
   * Import this beside the application's module in a test, and the worker and the client run in memory. As in
   * `startTestService`, `logLevel` is `error` and `stopTimeoutMs` is 500. `options` override those and the
   * application's own.
   */
  static forTest(options: Partial<BehestOptions> = {}): DynamicModule {
    const useFactory = async (): Promise<Partial<BehestOptions>> => {
      const backend = (await import('../testing/memory-backend.js')).memoryBackend();
      return { backend, logLevel: 'error', stopTimeoutMs: 500, stopDelayMs: 0, ...options };
    };
    return {
      module: BehestTestModule,
      global: true,
      providers: [{ provide: TEST_OPTIONS, useFactory }],
      exports: [TEST_OPTIONS],
    };
  }
}
