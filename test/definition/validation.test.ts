import { defineCommand } from 'behest';
import { expect, test } from 'vitest';
import { z } from 'zod';

async function errorsOf(input, data) {
  const { errors = [] } = await defineCommand('check', { input }).validate(data);
  return errors.map(({ field, detail }) => [field, detail]);
}

test.each([[undefined], [null], [''], ['  ']])("a required field that is %j says only can't be blank", async (name) => {
  const input = z.object({ name: z.string().min(3, 'too short').regex(/^\w+$/, 'odd') });
  expect(await errorsOf(input, { name })).toEqual([['name', "can't be blank"]]);
});

test.each([[0], [false], [[]], [{}]])("a wrong field that is %j keeps the schema's message", async (name) => {
  expect(await errorsOf(z.object({ name: z.string('not text') }), { name })).toEqual([['name', 'not text']]);
});

test('a blank field that the schema allows is no error', async () => {
  const input = z.object({ a: z.string(), b: z.string().nullable(), c: z.string().default('x') });
  expect(await errorsOf(input, { a: '', b: null })).toEqual([]);
});

test('every failing field has one error, under its path', async () => {
  const input = z.object({
    name: z.string().min(3, 'too short').regex(/^\w+$/, 'odd'),
    items: z.array(z.object({ sku: z.string() })),
    constructor: z.string(),
  });
  expect(await errorsOf(input, { name: '!', items: [{ sku: 'a' }, {}] })).toEqual([
    ['name', 'too short; odd'],
    ['items.1.sku', "can't be blank"],
    ['constructor', "can't be blank"],
  ]);
});

test('a refinement of the whole input, also an asynchronous one, has no field', async () => {
  const input = z.object({}).refine(async () => false, 'the dates overlap');
  expect(await errorsOf(input, {})).toEqual([[undefined, 'the dates overlap']]);
});

test('any Standard Schema works, with path segments as objects or an empty list of issues', async () => {
  const giving = (issues) => ({ '~standard': { version: 1, vendor: 'own', validate: () => ({ issues }) } });
  const issue = { message: 'odd', path: [{ key: 'list' }, { key: 0 }] };
  expect(await errorsOf(giving([issue]), { list: [1] })).toEqual([['list.0', 'odd']]);
  expect(await errorsOf(giving([]), {})).toEqual([[undefined, 'is invalid']]);
});

test('an error stays short when the schema repeats what was sent', async () => {
  const errors = await errorsOf(z.strictObject({}), { ['x'.repeat(100_000)]: 1 });
  expect(JSON.stringify(errors).length).toBeLessThan(2000);
});
