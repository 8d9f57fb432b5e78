import type { Type } from '@nestjs/common';
import { ModulesContainer, NestFactory } from '@nestjs/core';
import type { Service } from '../definition/service.js';
import { serviceIn } from './discovery.js';
import { SORTED_OPTIONS, type SortedOptions } from './options.js';
import { type ProviderRecord, providersIn } from './providers.js';

/** Makes a provider and what it injects, from the dependencies that the preview found. It calls no lifecycle hook. */
class Maker {
  readonly #made = new Map<ProviderRecord, unknown>();

  async make(provider: ProviderRecord | undefined): Promise<unknown> {
    // Values, and Nest's own providers, are real in a preview too.
    if (!provider?.metatype || provider.host?.initOnPreview) return provider?.instance;
    if (this.#made.has(provider)) return this.#made.get(provider);
    // As in Nest, the other side of a forwardRef gets the empty instance, which is filled in afterwards.
    this.#made.set(provider, provider.instance);
    const given: unknown[] = [];
    for (const dependency of provider.getCtorMetadata() ?? []) given.push(await this.make(dependency));
    const { metatype, inject, forwardRef } = provider;
    let made = inject ? await Reflect.apply(metatype, undefined, given) : Reflect.construct(metatype, given);
    if (forwardRef && !inject) made = Object.assign(provider.instance as object, made);
    this.#made.set(provider, made);
    for (const { key, wrapper } of provider.getPropertiesMetadata() ?? []) made[key] = await this.make(wrapper);
    return made;
  }
}

function refuseToRun(): never {
  throw new Error('a NestJS application runs its own worker: start it by its main file, as with nest start');
}

/**
 * The service of a Nest application, for operator commands. Nest's preview mode reads the modules and makes no
 * provider, so the application connects to nothing, and the handlers can be described but not run.
 */
export async function previewService(root: Type): Promise<Service> {
  const app = await NestFactory.createApplicationContext(root, { preview: true, logger: false, abortOnError: false });
  const modules = app.get(ModulesContainer);
  const provider = providersIn(modules).find(({ token }) => token === SORTED_OPTIONS);
  if (!provider) throw new Error(`${root.name} does not import BehestModule.forRoot() or BehestModule.forRootAsync()`);
  const options = (await new Maker().make(provider)) as SortedOptions;
  const service = serviceIn(modules, { ...options, spec: { ...options.spec, onStart: refuseToRun } });
  // The application's logger might write to standard output, where the command's own answer goes.
  const { log: _log, backend: _backend, ...settings } = options.settings;
  return { ...service, options: settings };
}
