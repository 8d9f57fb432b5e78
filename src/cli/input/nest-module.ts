import type { Service } from '../../definition/service.js';
import { messageOf } from '../../protocol/text.js';

type Class = new () => unknown;

/** `Reflect.getMetadata` exists only once an application has loaded Nest. */
function importsModules(value: unknown): value is Class {
  return typeof value === 'function' && Array.isArray(Reflect.getMetadata?.('imports', value));
}

/**
 * The service of the NestJS root module that a file exports: `AppModule`, its default export, or its only module.
 * Undefined if it exports no such thing, and Nest is then not loaded.
 */
export async function nestServiceIn(path: string, loaded: unknown): Promise<Service | undefined> {
  const outer: Record<string, unknown> = Object(loaded);
  // The exports of CommonJS may be one level down.
  const exported = { ...outer, ...(typeof outer.default === 'object' && outer.default) } as typeof outer;
  const modules = [...new Set(Object.values(exported))].filter(importsModules);
  if (modules.length === 0) return undefined;
  const root = [exported.AppModule, exported.default, modules.length === 1 && modules[0]].find(importsModules);
  if (!root) throw new Error(`${path} exports several NestJS modules: name the root AppModule, or make it the default`);
  try {
    return await (await import('../../nestjs/preview.js')).previewService(root);
  } catch (error) {
    throw new Error(`${path} could not be read as a NestJS application: ${messageOf(error)}`);
  }
}
