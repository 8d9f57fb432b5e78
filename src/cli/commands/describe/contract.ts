// What a sender may know of a service. It is read from the definitions alone, so what `prepare` adds cannot show.
import { describedSchemaOf } from '../../../definition/json-schema.js';
import type { Schema } from '../../../definition/schema-types.js';
import type { Service } from '../../../definition/service.js';
import type { Address } from '../../../protocol/address.js';
import type { JsonObject } from '../../../protocol/json-value.js';
import type { ReplyFormat } from '../../../protocol/reply.js';
import { readWorkerSettings } from '../../../settings/worker.js';

export const PARTS = ['data', 'options', 'result'] as const;
export type Part = (typeof PARTS)[number];

export interface CommandContract {
  readonly name: string;
  readonly description: string | undefined;
  readonly dataItems: boolean;
  readonly sensitive: readonly string[];
  /** JSON Schema, draft 7, for each part that the command declares. */
  readonly schemas: Readonly<Record<Part, JsonObject | undefined>>;
}

export interface QueryContract extends Pick<CommandContract, 'name' | 'description'> {
  readonly schemas: Readonly<Record<'filters' | 'options', JsonObject | undefined>>;
}

export interface ScheduleContract {
  readonly name: string;
  readonly request: string;
  readonly cron: string;
  readonly timeZone: string;
}

export interface Contract {
  readonly identity: Address;
  readonly topics: readonly string[];
  readonly authenticates: boolean;
  readonly replyFormat: ReplyFormat;
  readonly commands: readonly CommandContract[];
  readonly queries: readonly QueryContract[];
  readonly schedules: readonly ScheduleContract[];
}

const textOrNothing = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);

/** `warn` hears of each schema that cannot be shown, and which the contract gives as any value. */
export function contractOf(service: Service, warn: (message: string) => void): Contract {
  const convert = (name: string, part: Part | 'filters', schema: Schema | undefined): JsonObject | undefined => {
    if (!schema) return undefined;
    const converted = describedSchemaOf(schema, part === 'result' ? 'output' : 'input');
    if (converted) return converted;
    warn(`the ${part} of ${name} is shown as any value: ${schema['~standard'].vendor} gave no JSON Schema for it`);
    return {};
  };
  const commands = Array.from(service.handlers.values(), ({ command: { name, spec } }): CommandContract => {
    const { description, ...data } = convert(name, 'data', spec.input) ?? {};
    return {
      name,
      description: textOrNothing(description),
      dataItems: spec.dataItems ?? false,
      sensitive: spec.sensitive ?? [],
      schemas: { data, options: convert(name, 'options', spec.options), result: convert(name, 'result', spec.result) },
    };
  });
  const queries = Array.from(service.sourced?.queries.values() ?? [], ({ name, spec }): QueryContract => {
    const { description, ...filters } = convert(name, 'filters', spec.filters) ?? {};
    const schemas = { filters, options: convert(name, 'options', spec.options) };
    return { name, description: textOrNothing(description), schemas };
  });
  return {
    identity: service.identity,
    topics: readWorkerSettings(service.identity, service.options ?? {}).topics,
    authenticates: service.spec.authenticate !== undefined,
    replyFormat: service.spec.replyFormat ?? 'bare',
    commands,
    queries,
    schedules: (service.spec.schedules ?? [])
      .flat()
      .map(({ name, spec: { command, cron, timeZone } }) => ({ name, request: command.name, cron, timeZone })),
  };
}
