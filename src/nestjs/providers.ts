import type { ModulesContainer } from '@nestjs/core';

type Entry<Container> = Container extends Map<unknown, infer Value> ? Value : never;

/** Nest's record of one provider or controller. */
export type ProviderRecord = Entry<Entry<ModulesContainer>['providers']>;

export function providersIn(modules: ModulesContainer): ProviderRecord[] {
  return [...modules.values()].flatMap(({ providers, controllers }) => [
    ...providers.values(),
    ...controllers.values(),
  ]);
}
