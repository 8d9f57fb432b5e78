import { defineCommand, defineId } from 'behest';
import { expect, test } from 'vitest';

const UUID = '5d0c2b9e-7a41-4c55-b1de-0e6a9f3b7c21';
const validate = (kind, value) => kind['~standard'].validate(value);

test('an id is made from a value or a new UUID, and its functions need no this', () => {
  const { make, parse, is } = defineId('user');
  expect([make('kim'), make(7), make(2n ** 64n)]).toEqual(['user_kim', 'user_7', 'user_18446744073709551616']);
  expect(make()).toMatch(/^user_[0-9a-f-]{36}$/);
  expect(make()).not.toBe(make());
  expect(parse('user_a_b')).toBe('user_a_b');
  expect(['user_1', 'order_1', 'user_', 'user', 'User_1', 7, null].filter(is)).toEqual(['user_1']);
});

test('a wrong id is refused with its value and the shape expected', () => {
  expect(() => defineId('user', { value: 'uuid' }).parse('order_1')).toThrow(/order_1.*user_<uuid>/);
  expect(() => defineId('user', { value: 'integer' }).make()).toThrow('user_<integer>');
});

test('a number that has lost digits makes no id', () => {
  expect(() => defineId('user', { value: 'integer' }).make(2 ** 60)).toThrow('bigint');
});

test.each([
  ['uuid', [UUID, UUID.toUpperCase()], [`${UUID}\n`, UUID.slice(1), 'kim']],
  ['integer', ['0', '42', '-7', '9007199254740993'], ['007', '1.5', '1e3', '-0', ' 1', '1\n']],
  [(value) => value.length === 3, ['abc'], ['ab', '']],
])('the check %s accepts and refuses', (value, good, bad) => {
  const { is } = defineId('user', { value });
  expect([...good, ...bad].filter((text) => is(`user_${text}`))).toEqual(good);
});

test('the separator comes from the options or from a descriptor, and is not a pattern', () => {
  expect(defineId('user', { separator: '' }).make(1)).toBe('user1');
  expect(defineId({ prefix: 'user', separator: '.' }).is('user.1')).toBe(true);
  expect(defineId({ prefix: 'user', separator: '.' }).is('user_1')).toBe(false);
  expect(defineId({ prefix: 'user' }).make(1)).toBe('user_1');
});

test.each([
  [true, true],
  [true, false],
  [false, true],
  [false, false],
])('with prefixInStorage %s and prefixInJson %s, an id survives both trips', (prefixInStorage, prefixInJson) => {
  const User = defineId('user', { prefixInStorage, prefixInJson });
  for (const value of ['7', 'user_7']) {
    const id = User.make(value);
    expect(User.toStorage(id)).toBe(prefixInStorage ? id : value);
    expect(User.fromStorage(User.toStorage(id))).toBe(id);
    expect(validate(User, User.toJson(id))).toEqual({ value: id });
  }
  expect(User.toJson(User.make(7))).toBe(prefixInJson ? 'user_7' : '7');
  expect(validate(User, '7').value).toBe(prefixInJson ? undefined : 'user_7');
});

test('without a prefix in JSON, the schema takes whole numbers of any size', () => {
  const User = defineId('user', { value: 'integer', prefixInJson: false });
  const read = [7, 9007199254740993n, 1.5, 2 ** 60, null].map((value) => validate(User, value).value);
  expect(read).toEqual(['user_7', 'user_9007199254740993', undefined, undefined, undefined]);
});

test("an id is a Standard Schema, so it can be a command's input", async () => {
  const { validate } = defineCommand('delete_user', { input: defineId('user') });
  expect(await validate('user_1')).toEqual({ ok: true, value: 'user_1' });
  expect((await validate('order_1')).errors[0].detail).toBe('must look like user_<value>');
});
