// valibot offers no JSON Schema unless a program wraps each schema with a second package. Its schemas are plain data.
import type { JsonObject } from '../protocol/json-value.js';

/** A schema, or an action in a pipe. */
export interface ValibotNode {
  readonly kind: string;
  readonly type: string;
  readonly pipe?: readonly ValibotNode[];
  readonly wrapped?: ValibotNode;
  readonly default?: unknown;
  readonly entries?: Readonly<Record<string, ValibotNode>>;
  readonly rest?: ValibotNode;
  readonly item?: ValibotNode;
  readonly items?: readonly ValibotNode[];
  readonly value?: ValibotNode;
  readonly options?: readonly ValibotNode[];
  readonly literal?: unknown;
  readonly requirement?: unknown;
  readonly description?: string;
  getter?(input: unknown): ValibotNode;
}

const SINGLE: Readonly<Record<string, JsonObject>> = {
  string: { type: 'string' },
  number: { type: 'number' },
  boolean: { type: 'boolean' },
  null: { type: 'null' },
  bigint: { type: 'integer', format: 'int64' },
  date: { type: 'string', format: 'date-time' },
};
const RULES: Readonly<Record<string, JsonObject>> = {
  integer: { type: 'integer' },
  safe_integer: { type: 'integer' },
  email: { format: 'email' },
  uuid: { format: 'uuid' },
  url: { format: 'uri' },
  iso_date: { format: 'date' },
  iso_timestamp: { format: 'date-time' },
};
const BOUNDS: Readonly<Record<string, string>> = {
  min_value: 'minimum',
  max_value: 'maximum',
  gt_value: 'exclusiveMinimum',
  lt_value: 'exclusiveMaximum',
  multiple_of: 'multipleOf',
};
const KEEPS_THE_TYPE =
  /^(brand|flavor|readonly|guard|normalize|trim.*|to_(lower|upper)_case|to_(min|max)_value|(filter|sort)_items)$/;
const MAY_BE_ABSENT = ['optional', 'exact_optional', 'nullish'];
/** A lazy schema that is made anew at each level has no end. */
const MAX_LAZY = 20;

function ruleOf({ type, requirement, description }: ValibotNode, schema: JsonObject): JsonObject | undefined {
  const unit = schema.type === 'array' ? 'Items' : 'Length';
  if (type === 'description') return { description };
  if (type === 'non_empty') return { [`min${unit}`]: 1 };
  if (type === 'regex' && requirement instanceof RegExp && !requirement.ignoreCase)
    return { pattern: requirement.source };
  if (typeof requirement !== 'number') return RULES[type];
  if (type === 'length') return { [`min${unit}`]: requirement, [`max${unit}`]: requirement };
  if (type === 'min_length' || type === 'max_length') return { [type.slice(0, 3) + unit]: requirement };
  return BOUNDS[type] ? { [BOUNDS[type]]: requirement } : undefined;
}

const stepsOf = (node: ValibotNode): ValibotNode[] => node.pipe?.flatMap(stepsOf) ?? [node];

/** What a valibot schema accepts or gives, as JSON Schema, draft 7. A part that has none is `{}`. */
export function valibotJsonSchema(root: ValibotNode, side: 'input' | 'output'): JsonObject {
  const definitions: JsonObject = {};
  const lazyNames = new Map<unknown, string>();

  const convert = (node: ValibotNode): JsonObject => {
    const [first = node, ...steps] = stepsOf(node);
    let schema = bare(first);
    let changed = false;
    for (const step of steps) {
      const changes = step.kind === 'transformation' && !KEEPS_THE_TYPE.test(step.type);
      changed ||= changes;
      // What follows a transform says nothing of what is sent.
      if (changed && side === 'input' && step.kind !== 'metadata') continue;
      if (changes) schema = { ...SINGLE[step.type.replace(/^to_/, '')] };
      else schema = { ...schema, ...(step.kind === 'schema' ? bare(step) : ruleOf(step, schema)) };
    }
    return schema;
  };

  const object = ({ type, entries = {}, rest }: ValibotNode): JsonObject => {
    const fields = Object.entries(entries);
    const isRequired = (field: ValibotNode): boolean =>
      !MAY_BE_ABSENT.includes(field.type) || (side === 'output' && field.default !== undefined);
    const others = rest ? convert(rest) : { strict_object: false, loose_object: {} }[type];
    return {
      type: 'object',
      properties: Object.fromEntries(fields.map(([name, field]) => [name, convert(field)])),
      required: fields.filter(([, field]) => isRequired(field)).map(([name]) => name),
      ...(others !== undefined && { additionalProperties: others }),
    };
  };

  const lazy = (node: ValibotNode): JsonObject => {
    const name = lazyNames.get(node.getter) ?? `lazy${lazyNames.size}`;
    if (!lazyNames.has(node.getter)) {
      if (lazyNames.size === MAX_LAZY) return {};
      lazyNames.set(node.getter, name);
      definitions[name] = convert(node.getter?.(undefined) ?? node);
    }
    return { $ref: `#/definitions/${name}` };
  };

  const bare = (node: ValibotNode): JsonObject => {
    const { type, wrapped, entries, item, items, value, rest, literal, options = [] } = node;
    if (wrapped) {
      const inner =
        type === 'nullable' || type === 'nullish' ? { anyOf: [convert(wrapped), SINGLE.null] } : convert(wrapped);
      const isJson = !['undefined', 'function', 'bigint'].includes(typeof node.default);
      return isJson ? { ...inner, default: node.default } : inner;
    }
    if (entries) return object(node);
    if (type === 'lazy') return lazy(node);
    if (type === 'literal' && typeof literal !== 'bigint') return { const: literal };
    if (type === 'picklist' || type === 'enum')
      return { enum: options.map((one) => (typeof one === 'bigint' ? Number(one) : one)) };
    if (type === 'union' || type === 'variant') return { anyOf: options.map(convert) };
    if (type === 'intersect') return { allOf: options.map(convert) };
    if (type === 'array' && item) return { type, items: convert(item) };
    if (items) return { type: 'array', items: items.map(convert), ...(rest && { additionalItems: convert(rest) }) };
    if (type === 'record' && value) return { type: 'object', additionalProperties: convert(value) };
    return { ...SINGLE[type] };
  };

  const schema = convert(root);
  return lazyNames.size > 0 ? { ...schema, definitions } : schema;
}
