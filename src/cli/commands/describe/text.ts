import { formatAddress, hasDefaultParts } from '../../../protocol/address.js';
import { isObject, type JsonObject, referredTo } from '../../../protocol/json-value.js';
import { printable } from '../../../protocol/text.js';
import { namespaceOf } from '../../../protocol/topics.js';
import type { CommandContract, Contract, QueryContract, ScheduleContract } from './contract.js';

type Row = readonly [path: string, type: string, note: string];

const BOUNDS = {
  minimum: 'at least #',
  exclusiveMinimum: 'above #',
  maximum: 'at most #',
  exclusiveMaximum: 'below #',
  multipleOf: 'a multiple of #',
  minLength: 'length at least #',
  maxLength: 'length at most #',
  minItems: 'length at least #',
  maxItems: 'length at most #',
};

const objectsIn = (value: unknown): JsonObject[] => [value].flat().filter(isObject);
const choicesOf = (schema: JsonObject): JsonObject[] => objectsIn(schema.anyOf ?? schema.oneOf);
const linesOf = (text: unknown): string[] => (typeof text === 'string' ? text.trim().split(/\s*\n\s*/) : []);

/** The fields of one JSON Schema, a row each. */
class Fields {
  readonly #root: JsonObject;

  constructor(root: JsonObject) {
    this.#root = root;
  }

  rows(name: string): Row[] {
    return this.#rowsOf(this.#root, name, '', [], []);
  }

  /** The schema with what it refers to. `entered` holds the references above it, so that a recursive one ends. */
  #open(schema: JsonObject, entered: readonly unknown[]): [JsonObject, readonly unknown[]] {
    const { $ref, allOf, ...own } = schema;
    // Draft 7 ignores what is beside a reference, so a described one comes inside an allOf.
    const [only, ...others] = objectsIn(allOf);
    if (only && others.length === 0) return this.#open({ ...only, ...own }, entered);
    if (typeof $ref !== 'string') return [schema, entered];
    const target = referredTo(this.#root, $ref);
    const found = isObject(target) ? target : {};
    if ($ref === '#' || entered.includes($ref))
      return [{ ...own, type: `${found.type ?? 'value'} (recursive)` }, entered];
    return this.#open({ ...found, ...own }, [...entered, $ref]);
  }

  #typeOf(given: JsonObject, above: readonly unknown[]): string {
    const [schema, entered] = this.#open(given, above);
    const typesOf = (schemas: JsonObject[]): string[] => schemas.map((each) => this.#typeOf(each, entered));
    if ('const' in schema) return JSON.stringify(schema.const);
    if (Array.isArray(schema.enum)) return schema.enum.map((value) => JSON.stringify(value)).join(' or ');
    if (choicesOf(schema).length > 0) return [...new Set(typesOf(choicesOf(schema)))].join(' or ');
    if (schema.allOf) return [...new Set(typesOf(objectsIn(schema.allOf)))].join(' and ');
    if (Array.isArray(schema.items)) return `[${typesOf(objectsIn(schema.items)).join(', ')}]`;
    const bounds = Object.entries(BOUNDS)
      // Validators bound every integer by what a double holds.
      .filter(([key]) => typeof schema[key] === 'number' && Math.abs(schema[key]) !== Number.MAX_SAFE_INTEGER)
      .map(([key, words]) => words.replace('#', String(schema[key])));
    const shape = schema.format ?? (schema.pattern === undefined ? [] : `/${schema.pattern}/`);
    const rules = [shape, bounds].flat().join(', ');
    const suffix = rules && ` (${rules})`;
    if (!isObject(schema.items)) return `${[schema.type ?? 'any'].flat().join(' or ')}${suffix}`;
    return `list${suffix} of ${this.#typeOf(schema.items, entered).replace(/.* or .*/, '($&)')}`;
  }

  #rowsOf(given: JsonObject, label: string, path: string, notes: readonly string[], above: readonly unknown[]): Row[] {
    const [schema, entered] = this.#open(given, above);
    const facts = 'default' in schema ? [`default ${JSON.stringify(schema.default)}`] : notes;
    const note = [...facts, ...(schema.deprecated ? ['deprecated'] : []), linesOf(schema.description).join(' ')];
    const row: Row = [label, this.#typeOf(schema, entered), note.filter(Boolean).join('; ')];
    return [row, ...this.#rowsInside(schema, path, entered)];
  }

  #rowsInside(given: JsonObject, path: string, above: readonly unknown[]): Row[] {
    const [schema, entered] = this.#open(given, above);
    const field = (name: string, each: unknown, notes: string[]): Row[] => {
      const at = path === '' ? name : `${path}.${name}`;
      return this.#rowsOf(isObject(each) ? each : {}, `  ${at}`, at, notes, entered);
    };
    const required = [schema.required].flat();
    const inside = (each: JsonObject): Row[] => this.#rowsInside(each, path, entered);
    const choices = choicesOf(schema)
      .map(inside)
      .filter((rows) => rows.length > 0);
    return [
      ...Object.entries(isObject(schema.properties) ? schema.properties : {}).flatMap(([name, each]) =>
        field(name, each, required.includes(name) ? [] : ['optional']),
      ),
      ...objectsIn(schema.additionalProperties).flatMap((each) => field('*', each, [])),
      ...objectsIn(schema.items).flatMap((each, index) =>
        this.#rowsInside(each, `${path}[${Array.isArray(schema.items) ? index : ''}]`, entered),
      ),
      ...objectsIn(schema.allOf).flatMap(inside),
      ...choices.flatMap((rows, index): Row[] =>
        choices.length === 1
          ? rows
          : [[index === 0 ? '  either' : '  or', '', ''], ...rows.map(([at, ...rest]): Row => [`  ${at}`, ...rest])],
      ),
    ];
  }
}

function section(title: string, remarks: string[], schemas: Record<string, JsonObject | undefined>): string[] {
  const rows = Object.entries(schemas)
    .flatMap(([part, schema]) => (schema ? new Fields(schema).rows(part) : []))
    .map(([path, type, note]): Row => [printable(path), printable(type), note]);
  const pathWidth = Math.max(...rows.map(([path]) => path.length));
  const typeWidth = Math.max(...rows.map(([, type, note]) => (note === '' ? 0 : type.length)));
  const body = [
    ...remarks,
    ...rows.map(([path, type, note]) => `${path.padEnd(pathWidth)}  ${type.padEnd(typeWidth)}  ${note}`.trimEnd()),
  ];
  return ['', title, ...body.map((line) => `  ${line}`)];
}

function commandLines({ name, description, dataItems, sensitive, schemas }: CommandContract): string[] {
  const items = dataItems
    ? ['Each field of the data and the result travels as a data item: {"value": …, "type": …}.']
    : [];
  const masked = sensitive.length > 0 ? [`Sensitive: ${printable(sensitive.join(', '))}.`] : [];
  return section(name, [...linesOf(description), ...items, ...masked], schemas);
}

function queryLines({ name, description, schemas }: QueryContract): string[] {
  return section(`${name} (query)`, linesOf(description), schemas);
}

function scheduleLines({ name, request, cron, timeZone }: ScheduleContract): string[] {
  return section(`${name} (schedule)`, [printable(`Sends ${request} at "${cron}" in ${timeZone}.`)], {});
}

export function contractAsText({ identity, topics, authenticates, commands, queries, schedules }: Contract): string[] {
  return [
    `${hasDefaultParts(identity) ? namespaceOf(identity) : formatAddress(identity)} reads ${topics.join(', ')}`,
    ...(authenticates ? ['It authenticates the bearer of each command.'] : []),
    ...(commands.length === 0 ? ['It has no commands.'] : commands.flatMap(commandLines)),
    ...queries.flatMap(queryLines),
    ...schedules.flatMap(scheduleLines),
  ];
}
