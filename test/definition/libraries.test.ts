import { Ajv } from 'ajv';
import { defineCommand, defineId } from 'behest';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { z as z3 } from 'zod/v3';
import { describedSchemaOf, jsonSchemaOf } from '../../src/definition/json-schema.js';

const OrderId = defineId('order', { value: 'integer' });
const UserId = defineId('user', { prefixInJson: false });

describe.each([
  ['zod', z],
  ['zod/mini', mini],
  ['zod 3', z3],
  ['valibot', v],
])('in an object of %s', (_, library) => {
  const input = library.object({ order: OrderId.field(library), user: UserId.field(library) });

  test('a typed id is checked, and gets its prefix', async () => {
    const { validate } = defineCommand('a', { input });
    for (const user of ['7', 'user_7'])
      expect(await validate({ order: 'order_1', user })).toEqual({
        ok: true,
        value: { order: 'order_1', user: 'user_7' },
      });
    expect((await validate({ order: 'user_1', user: '' })).errors).toMatchObject([
      { field: 'order', detail: 'must look like order_<integer>' },
      { field: 'user', detail: "can't be blank" },
    ]);
  });

  test("schemaMessages keeps the schema's message for a blank field", async () => {
    const { errors } = await defineCommand('a', { input, schemaMessages: true }).validate({ order: ' ', user: '7' });
    expect(errors).toMatchObject([{ field: 'order', detail: 'must look like order_<integer>' }]);
  });
});

test('a typed id is text to JSON Schema, and so to Avro', () => {
  for (const side of ['input', 'output']) expect(jsonSchemaOf(UserId.field(z), side)).toMatchObject({ type: 'string' });
});

test('field refuses what is no library', () => {
  expect(() => OrderId.field(z.string())).toThrow('zod or valibot itself');
});

describe("valibot's JSON Schema", () => {
  const Tree = v.object({ name: v.string(), children: v.optional(v.array(v.lazy(() => Tree))) });
  const samples = [
    null,
    true,
    0,
    1.5,
    2,
    9,
    '',
    'a',
    'abcd',
    [],
    ['a'],
    ['a', 1],
    {},
    { name: 'a' },
    { name: 1 },
    { name: 'a', other: 1 },
    { name: 'a', children: [{ name: 'b', children: [{}] }] },
  ];

  test.each([
    v.pipe(v.pipe(v.string(), v.nonEmpty()), v.maxLength(3), v.regex(/^a/)),
    v.pipe(v.number(), v.integer(), v.minValue(1), v.ltValue(9)),
    v.pipe(v.string(), v.transform(Number), v.description('a number')),
    v.nullable(v.union([v.picklist(['a', 'b']), v.literal(2), v.boolean()])),
    v.pipe(v.array(v.string()), v.minLength(1)),
    v.strictObject({ name: v.string() }),
    v.objectWithRest({ name: v.string() }, v.string()),
    v.intersect([v.object({ name: v.string() }), v.object({ other: v.number() })]),
    Tree,
  ])('accepts what the schema accepts: %#', (schema) => {
    const accepts = new Ajv({ strict: false }).compile(describedSchemaOf(schema, 'input'));
    expect(samples.filter((one) => accepts(one))).toEqual(samples.filter((one) => v.is(schema, one)));
  });

  test('tells what is sent from what is given', () => {
    const schema = v.object({ n: v.optional(v.pipe(v.string(), v.toNumber(), v.minValue(1)), '1') });
    expect(describedSchemaOf(schema, 'input')).toMatchObject({
      required: [],
      properties: { n: { type: 'string', default: '1' } },
    });
    expect(describedSchemaOf(schema, 'output')).toMatchObject({
      required: ['n'],
      properties: { n: { type: 'number', minimum: 1 } },
    });
  });
});
