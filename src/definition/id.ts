import { randomUUID } from 'node:crypto';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { quote } from '../protocol/text.js';
import { expect, expectOnly, expectText } from './expect.js';
import { type FieldOf, fieldOf, type SchemaLibrary } from './id-field.js';

/** Text such as `user_42`, which the compiler keeps apart from other kinds of id. */
export type Id<Prefix extends string> = string & { readonly idOf: Prefix };

export interface IdOptions {
  /** Default `_`. */
  readonly separator?: string;
  /** What may follow the separator. Default `any`: text that is not empty. */
  readonly value?: 'any' | 'uuid' | 'integer' | ((value: string) => boolean);
  /** Whether `toStorage` keeps the prefix. Default true. */
  readonly prefixInStorage?: boolean;
  /** Whether `toJson` keeps the prefix. If not, the schema takes an id with or without it. Default true. */
  readonly prefixInJson?: boolean;
}

/** One kind of id. It is a Standard Schema, and its functions need no `this`. */
export interface IdType<Prefix extends string> extends StandardSchemaV1<string, Id<Prefix>> {
  /** Puts the prefix before `value`, by default a new UUID. Throws if the value fails its check. */
  readonly make: (value?: string | number | bigint) => Id<Prefix>;
  /** Takes a whole id, with its prefix. Throws if it is not one of this kind. */
  readonly parse: (text: string) => Id<Prefix>;
  readonly is: (value: unknown) => value is Id<Prefix>;
  /** The id as a field of a zod or valibot object: `z.object({ order_id: OrderId.field(z) })`. */
  readonly field: <Library extends SchemaLibrary>(library: Library) => FieldOf<Library, Id<Prefix>>;
  readonly toStorage: (id: Id<Prefix>) => string;
  readonly fromStorage: (stored: string | number | bigint) => Id<Prefix>;
  readonly toJson: (id: Id<Prefix>) => string;
}

const CHECKS = {
  any: { pattern: /./s, shape: '<value>' },
  uuid: { pattern: /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i, shape: '<uuid>' },
  integer: { pattern: /^(0|-?[1-9]\d*)$/, shape: '<integer>' },
};

/** Declares a kind of id, from its prefix or from a descriptor such as one read from a Protobuf enum. */
export function defineId<const Prefix extends string>(
  kind: Prefix | { readonly prefix: Prefix; readonly separator?: string },
  options: IdOptions = {},
): IdType<Prefix> {
  const descriptor = typeof kind === 'string' ? { prefix: kind, separator: undefined } : kind;
  expectText("an id's prefix", descriptor?.prefix);
  expectOnly('defineId', options, ['separator', 'value', 'prefixInStorage', 'prefixInJson']);
  const {
    separator = descriptor.separator ?? '_',
    value = 'any',
    prefixInStorage = true,
    prefixInJson = true,
  } = options;
  expect(typeof separator === 'string', "an id's separator", 'text', separator);
  const custom = typeof value === 'function';
  expect(custom || Object.hasOwn(CHECKS, value), "an id's value", '"any", "uuid", "integer" or a function', value);
  const { pattern, shape } = CHECKS[custom ? 'any' : value];
  const head = descriptor.prefix + separator;
  const rule = `must look like ${head}${shape}`;

  const bare = (id: string): string => id.slice(head.length);
  const is = (text: unknown): text is Id<Prefix> =>
    typeof text === 'string' && text.startsWith(head) && pattern.test(bare(text)) && (!custom || value(bare(text)));
  const parse = (text: string): Id<Prefix> => {
    if (!is(text)) throw new TypeError(`${quote(text)} is not a ${descriptor.prefix} id: it ${rule}`);
    return text;
  };
  const make: IdType<Prefix>['make'] = (given = randomUUID()) => {
    const rounded = Number.isInteger(given) && !Number.isSafeInteger(given);
    expect(!rounded, `the value of a ${descriptor.prefix} id`, 'text or a bigint when it is this large', given);
    return parse(head + given);
  };
  const validate = (given: unknown): StandardSchemaV1.Result<Id<Prefix>> => {
    const exact = typeof given === 'string' || typeof given === 'bigint' || Number.isSafeInteger(given);
    const mayBeBare = !prefixInJson && exact;
    const id = mayBeBare && !is(given) ? head + given : given;
    return is(id) ? { value: id } : { issues: [{ message: rule }] };
  };
  const addPrefix = prefixInJson ? undefined : (text: string): string => (is(text) ? text : head + text);
  return {
    '~standard': { version: 1, vendor: 'behest', validate },
    make,
    parse,
    is,
    field: (library) => fieldOf(library, { addPrefix, is, message: rule }) as never,
    toStorage: (id) => (prefixInStorage ? id : bare(id)),
    fromStorage: (stored) => (prefixInStorage ? parse(String(stored)) : make(stored)),
    // Without its prefix, `user_user_7` would be read back as `user_7`.
    toJson: (id) => (prefixInJson || is(bare(id)) ? id : bare(id)),
  };
}
