import { ContextIdFactory, ModuleRef, type ModulesContainer } from '@nestjs/core';
import type { Context, Middleware } from '../definition/context.js';
import { expect } from '../definition/expect.js';
import { type Handler, handle } from '../definition/handler.js';
import { defineService, type Service } from '../definition/service.js';
import { type HandlerMethod, handlerMethodsOf } from './handle.js';
import type { SortedOptions } from './options.js';
import { type ProviderRecord, providersIn } from './providers.js';
import { refuseOnHttpException, refusingOnHttpException } from './refusals.js';

type Step = (input: unknown, ctx: Context) => unknown;
type Instance = Record<string | symbol, Step>;

const STEPS = ['prepare', 'authorize', 'unique'] as const;
/** Where Nest keeps what each decorator says. */
const ENHANCERS = {
  __guards__: '@UseGuards',
  __interceptors__: '@UseInterceptors',
  __pipes__: '@UsePipes',
  __exceptionFilters__: '@UseFilters',
};

/** Falls back on the token's class, for a factory that has not been called and for a mock that stands in for a class. */
function prototypeWithHandlers({ instance, token }: ProviderRecord): Instance | undefined {
  const candidates = [
    typeof instance === 'object' && instance !== null && Object.getPrototypeOf(instance),
    typeof token === 'function' && token.prototype,
  ];
  return candidates.find((prototype) => prototype && handlerMethodsOf(prototype).length > 0);
}

/** Nest runs these only for its own routes, and a guard that is ignored would leave a command open. */
function expectNoEnhancers(name: string, prototype: Instance, { key }: HandlerMethod): void {
  for (const [metadata, decorator] of Object.entries(ENHANCERS)) {
    if (![prototype.constructor, prototype[key]].some((on) => on && Reflect.hasMetadata(metadata, on))) continue;
    throw new TypeError(
      `${name} has ${decorator}, which does not run for commands. ` +
        'Use the options authorize and middleware of @Handle, in a class without it',
    );
  }
}

/** A provider that is request-scoped or transient is made anew for each attempt, and `REQUEST` is then its `ctx`. */
function instancesOf(provider: ProviderRecord): { middleware: Middleware[]; instanceFor(ctx: Context): Instance } {
  if (provider.isDependencyTreeStatic() && !provider.isTransient) {
    return { middleware: [], instanceFor: () => provider.instance as Instance };
  }
  const instances = new WeakMap<Context, Instance>();
  const resolve: Middleware = async (ctx, next) => {
    const module = provider.host?.getProviderByKey<ModuleRef>(ModuleRef).instance as ModuleRef;
    const contextId = ContextIdFactory.create();
    module.registerRequestByContextId(ctx, contextId);
    instances.set(ctx, await module.resolve(provider.token, contextId));
    return next();
  };
  return { middleware: [resolve], instanceFor: (ctx) => instances.get(ctx) as Instance };
}

function handlerOf(provider: ProviderRecord, { command, options, key }: HandlerMethod): Handler {
  const { middleware, instanceFor } = instancesOf(provider);
  const steps = STEPS.flatMap((name) => {
    const step: Step | undefined = options[name];
    return step ? [[name, (input: unknown, ctx: Context) => step.call(instanceFor(ctx), input, ctx)]] : [];
  });
  return handle(command, {
    ...options,
    ...Object.fromEntries(steps),
    middleware: [...(options.middleware ?? []), ...middleware],
    // The method is looked up at each call, so that another decorator or a test's spy can replace it.
    run(input: unknown, ctx: Context) {
      const instance = instanceFor(ctx);
      return (instance[key] as Step).call(instance, input, ctx);
    },
  });
}

function handlersIn(modules: ModulesContainer): Handler[] {
  const handlers: Handler[] = [];
  const owners = new Map<string, { name: string; instance: unknown; key: string | symbol }>();
  for (const provider of providersIn(modules)) {
    const prototype = !provider.isAlias && prototypeWithHandlers(provider);
    if (!prototype) continue;
    const { instance, host } = provider;
    for (const method of handlerMethodsOf(prototype)) {
      const { key, command } = method;
      const name = `${prototype.constructor.name}.${String(key)} in ${host?.name}`;
      const rival = owners.get(command.name);
      // A factory or a value may offer one instance under a second token.
      if (rival && instance && rival.instance === instance && rival.key === key) continue;
      if (rival) throw new TypeError(`the command ${command.name} has two handlers: ${rival.name} and ${name}`);
      owners.set(command.name, { name, instance, key });
      expectNoEnhancers(name, prototype, method);
      handlers.push(handlerOf(provider, method));
    }
  }
  return handlers;
}

/** The service that the module's options and the application's `@Handle` methods declare together. */
export function serviceIn(modules: ModulesContainer, { spec }: SortedOptions): Service {
  const { handlers = [], middleware = [], queries = [] } = spec;
  for (const [name, list] of Object.entries({ handlers, middleware, queries }))
    expect(Array.isArray(list), name, 'a list', list);
  return defineService({
    ...spec,
    handlers: [...handlers, ...handlersIn(modules)],
    middleware: [refuseOnHttpException, ...middleware],
    queries: [...new Set(queries.flat())].map(refusingOnHttpException),
  });
}
