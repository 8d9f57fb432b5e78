import { randomUUID } from 'node:crypto';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { quote } from '../protocol/text.js';
import { expect, expectOnly, expectText } from './expect.js';
import { type FieldOf, fieldOf, type SchemaLibrary } from './id-field.js';

/** A prefixed id such as `user_42`. It is a string, but the compiler does not let one kind of id pass for another. */
export type Id<Prefix extends string> = string & {
  /** Tells the kinds of id apart for the compiler. It does not exist at run time. */
  readonly idOf: Prefix;
};

/** The options of `defineId`. */
export interface IdOptions {
  /** What stands between the prefix and the value. Default: `_`. */
  readonly separator?: string;
  /**
   * What may follow the separator, or a function that checks it. Default: `any`, which is any text that is not empty.
   */
  readonly value?: 'any' | 'uuid' | 'integer' | ((value: string) => boolean);
  /** False makes `toStorage` drop the prefix and `fromStorage` add it. Default: true. */
  readonly prefixInStorage?: boolean;
  /** False makes `toJson` drop the prefix, and the schema then takes an id with or without it. Default: true. */
  readonly prefixInJson?: boolean;
}

/**
 * Makes, checks and converts one kind of id. `defineId` makes one. It is a Standard Schema, so it can be a command's
 * whole `input` or `result`. Its functions can be passed around without binding.
 */
export interface IdType<Prefix extends string> extends StandardSchemaV1<string, Id<Prefix>> {
  /**
   * Makes an id by putting the prefix before `value`, which defaults to a new UUID. Throws if the value is not allowed.
   */
  readonly make: (value?: string | number | bigint) => Id<Prefix>;
  /** Checks a whole id, with its prefix, and returns it with its type. Throws if it is not an id of this kind. */
  readonly parse: (text: string) => Id<Prefix>;
  /** Tells whether a value is a whole id of this kind. */
  readonly is: (value: unknown) => value is Id<Prefix>;
  /** Returns a schema for this id as a field of a zod or valibot object: `z.object({ order_id: OrderId.field(z) })`. */
  readonly field: <Library extends SchemaLibrary>(library: Library) => FieldOf<Library, Id<Prefix>>;
  /** Returns the id as you store it: without its prefix if `prefixInStorage` is false. */
  readonly toStorage: (id: Id<Prefix>) => string;
  /** Turns what `toStorage` returned back into an id. Throws if it is not of this kind. */
  readonly fromStorage: (stored: string | number | bigint) => Id<Prefix>;
  /** Returns the id as you send it: without its prefix if `prefixInJson` is false. Call it yourself on a result. */
  readonly toJson: (id: Id<Prefix>) => string;
}

const CHECKS = {
  any: { pattern: /./s, shape: '<value>' },
  uuid: { pattern: /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i, shape: '<uuid>' },
  integer: { pattern: /^(0|-?[1-9]\d*)$/, shape: '<integer>' },
};

/**
 * Declares a kind of prefixed id. `kind` is the prefix, or a descriptor such as one read from a Protobuf enum.
 *
 * @example
 * ```ts
 * const OrderId = defineId('order', { value: 'integer' });
 * const id = OrderId.make(42); // 'order_42'
 * ```
 */
export function defineId<const Prefix extends string>(
  kind:
    | Prefix
    | {
        /** The text that every id of this kind starts with. */
        readonly prefix: Prefix;
        /** What stands between the prefix and the value, unless `options` says otherwise. Default: `_`. */
        readonly separator?: string;
      },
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
