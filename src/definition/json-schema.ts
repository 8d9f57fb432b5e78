import type { StandardJSONSchemaV1 } from '@standard-schema/spec';
import type { JsonObject } from '../protocol/json-value.js';
import type { Schema } from './schema-types.js';
import { type ValibotNode, valibotJsonSchema } from './valibot-schema.js';

interface ZodOverrideContext {
  readonly zodSchema?: { readonly _zod?: { readonly def?: { readonly type?: string } } };
  readonly jsonSchema: JsonObject;
}

// JSON Schema has no bigint and no Date, and zod would refuse the whole schema for one. On the wire they are a whole
// number and text.
const ZOD_OPTIONS = {
  unrepresentable: 'any',
  override({ zodSchema, jsonSchema }: ZodOverrideContext): void {
    const type = zodSchema?._zod?.def?.type;
    if (type === 'bigint') Object.assign(jsonSchema, { type: 'integer', format: 'int64' });
    if (type === 'date') Object.assign(jsonSchema, { type: 'string', format: 'date-time' });
    if (typeof jsonSchema.default === 'bigint') delete jsonSchema.default;
  },
};

const NATIVE_TYPES: Readonly<Record<string, string>> = { bigint: 'bigint', date: 'Date' };

const ZOD_NATIVE_OPTIONS = {
  ...ZOD_OPTIONS,
  override(context: ZodOverrideContext): void {
    ZOD_OPTIONS.override(context);
    const nativeType = NATIVE_TYPES[context.zodSchema?._zod?.def?.type ?? ''];
    if (nativeType) context.jsonSchema.nativeType = nativeType;
  },
};

function convert(schema: Schema, side: 'input' | 'output', target: string, forZod: JsonObject): JsonObject | undefined {
  const { jsonSchema, vendor } = schema['~standard'] as Partial<StandardJSONSchemaV1.Props>;
  try {
    return jsonSchema?.[side]({ target, libraryOptions: vendor === 'zod' ? forZod : undefined });
  } catch {
    return undefined;
  }
}

/**
 * What a schema accepts (`input`) or gives (`output`), as JSON Schema. Undefined if its library lacks the Standard JSON
 * Schema interface or cannot convert it. With zod, a part that has no JSON Schema, such as a transform's result, is `{}`.
 */
export function jsonSchemaOf(
  schema: Schema,
  side: 'input' | 'output',
  target: 'draft-07' | 'draft-2020-12' = 'draft-07',
): JsonObject | undefined {
  return convert(schema, side, target, ZOD_OPTIONS);
}

/** As `jsonSchemaOf`, and for valibot too. It is for describing and checking definitions: no data is read by it. */
export function describedSchemaOf(schema: Schema, side: 'input' | 'output'): JsonObject | undefined {
  const offered = jsonSchemaOf(schema, side);
  if (offered || schema['~standard'].vendor !== 'valibot') return offered;
  try {
    return valibotJsonSchema(schema as Schema & ValibotNode, side);
  } catch {
    // A lazy schema may need a value, or name one that is not defined yet.
    return undefined;
  }
}

/** As `jsonSchemaOf`, with `nativeType` set to `bigint` or `Date` where the program's value is one. */
export function nativeSchemaOf(schema: Schema, side: 'input' | 'output'): JsonObject | undefined {
  return convert(schema, side, 'draft-07', ZOD_NATIVE_OPTIONS);
}
