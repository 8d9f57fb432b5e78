import { isObject, type JsonObject, referredTo } from '../protocol/json-value.js';
import { pathInside } from '../protocol/mask.js';
import { quote } from '../protocol/text.js';
import { expect } from './expect.js';
import { describedSchemaOf } from './json-schema.js';
import type { Schema } from './schema-types.js';

type Single = string | number | bigint | boolean | null | undefined | Date | Uint8Array;

/** The paths in `Value`, such as `card.number`. A list adds no step. From the sixth step on, any name is taken. */
export type FieldPath<Value, Above extends unknown[] = []> = unknown extends Value
  ? string
  : Value extends Single
    ? never
    : Above['length'] extends 5
      ? string
      : Value extends readonly (infer Item)[]
        ? FieldPath<Item, [Extract<Item, readonly unknown[]>] extends [never] ? Above : [...Above, 0]>
        : {
            [Name in keyof Value & string]-?: Name | `${Name}.${FieldPath<Value[Name], [...Above, 0]>}`;
          }[keyof Value & string];

/** The schemas that a value may have to fit, with those of a list's items. */
function formsOf(root: JsonObject, schema: unknown): JsonObject[] {
  const forms: JsonObject[] = [];
  const open = new Set([schema]);
  for (const node of open) {
    if (!isObject(node)) continue;
    const referred = typeof node.$ref === 'string' ? (referredTo(root, node.$ref) ?? {}) : undefined;
    const inner = [referred, node.anyOf, node.oneOf, node.allOf, node.items, node.additionalItems]
      .flat()
      .filter(isObject);
    for (const one of inner) open.add(one);
    if (inner.length === 0 || node.properties) forms.push(node);
  }
  return forms;
}

const fieldsOf = ({ properties }: JsonObject): [string, unknown][] =>
  Object.entries(isObject(properties) ? properties : {});

/** Undefined if the schema may have the path. Otherwise the names that it has where the path goes wrong. */
function namesInstead(root: JsonObject, schema: unknown, path: string): string[] | undefined {
  if (path === '') return undefined;
  const forms = formsOf(root, schema);
  const deeper: (string[] | undefined)[] = [];
  for (const form of forms) {
    const { type, properties, additionalProperties: others } = form;
    const saysNothing =
      type === undefined ? !('const' in form || 'enum' in form) : type === 'object' || type === 'array';
    if (others === true || (saysNothing && !properties && !others)) return undefined;
    for (const [name, field] of fieldsOf(form)) {
      const rest = pathInside(path, name);
      if (rest !== undefined) deeper.push(namesInstead(root, field, rest));
    }
    if (isObject(others)) deeper.push(namesInstead(root, others, path.split('.').slice(1).join('.')));
  }
  if (deeper.includes(undefined)) return undefined;
  return deeper[0] ?? [...new Set(forms.flatMap(fieldsOf).map(([name]) => name))];
}

/** A misspelt name would leave its field in plain sight. */
export function expectSensitive(owner: string, paths: readonly string[], input: Schema): void {
  const holds =
    Array.isArray(paths) && paths.every((path) => typeof path === 'string' && !path.split('.').includes(''));
  expect(holds, `${owner}: sensitive`, 'a list of fields, such as ["password", "card.number"]', paths);
  const root = describedSchemaOf(input, 'input') ?? {};
  for (const path of paths) {
    const names = namesInstead(root, root, path);
    if (!names) continue;
    const hint = names.length > 0 ? `The fields there are ${names.join(', ')}` : 'The value there has no fields';
    throw new TypeError(`${owner}: sensitive names ${quote(path)}, which its input does not have. ${hint}`);
  }
}
