// What a schema gives, as a JSON Schema in which a bigint has `nativeType`. Each library has to be asked in its own way.
import type { StandardJSONSchemaV1 } from '@standard-schema/spec';
import type { JsonObject } from '../protocol/json-value.js';
import { nativeSchemaOf } from './json-schema.js';
import type { Schema } from './schema-types.js';
import type { ValibotNode } from './valibot-schema.js';

const BIGINT = { type: 'integer', nativeType: 'bigint' };

const ARKTYPE_OPTIONS = {
  fallback: {
    domain: ({ domain }: { domain: string }): JsonObject => (domain === 'bigint' ? BIGINT : {}),
    default: ({ base }: { base: JsonObject }): JsonObject => base,
  },
};

const CHANGES_ONLY_THE_TYPE = ['brand', 'flavor', 'readonly'];

function givesValue({ kind, type }: ValibotNode): boolean {
  return kind === 'schema' || (kind === 'transformation' && !CHANGES_ONLY_THE_TYPE.includes(type));
}

function valibotShape(node: ValibotNode): JsonObject {
  const { type, wrapped, entries, item, value, options = [] } = node;
  const inner = node.pipe?.findLast(givesValue) ?? wrapped;
  if (inner) return valibotShape(inner);
  if (type === 'bigint' || type === 'to_bigint') return BIGINT;
  if (type === 'string' || type === 'boolean' || type === 'null') return { type };
  if (type === 'union' || type === 'variant') return { anyOf: options.map(valibotShape) };
  if (type === 'array' && item) return { type, items: valibotShape(item) };
  if (type === 'record' && value) return { type: 'object', additionalProperties: valibotShape(value) };
  if (node.kind !== 'schema' || !entries) return {};
  const properties = Object.fromEntries(Object.entries(entries).map(([name, entry]) => [name, valibotShape(entry)]));
  return { type: 'object', properties, additionalProperties: type !== 'object' && type !== 'strict_object' };
}

/** Undefined if the library cannot say. A part that it cannot describe is `{}`, which allows anything. */
export function outputShapeOf(schema: Schema): JsonObject | undefined {
  const { vendor, jsonSchema } = schema['~standard'] as Partial<StandardJSONSchemaV1.Props>;
  try {
    if (vendor === 'valibot') return valibotShape(schema as Schema & ValibotNode);
    if (vendor === 'arktype') return jsonSchema?.output({ target: 'draft-07', libraryOptions: ARKTYPE_OPTIONS });
  } catch {
    return undefined;
  }
  return nativeSchemaOf(schema, 'output');
}
