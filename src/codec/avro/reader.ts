import type { JsonObject } from '../../protocol/json-value.js';
import { Cursor } from './cursor.js';
import { ExpectedType } from './expected-type.js';
import { logicalOf } from './logical.js';
import { type ReadValue, scalarReader, type ValueStyle } from './read-scalar.js';
import { type EnumShape, type Field, isAbsent, type RecordShape, type Scalar, type Shape } from './shape.js';

const PROMOTIONS: Partial<Record<Shape['kind'], readonly Shape['kind'][]>> = {
  int: ['long', 'float', 'double'],
  long: ['float', 'double'],
  float: ['double'],
  string: ['bytes'],
  bytes: ['string'],
};

const NO_LIMITS = { maxAvroItems: Number.POSITIVE_INFINITY, maxDepth: Number.POSITIVE_INFINITY };

const shortName = (name: string): string => name.slice(name.lastIndexOf('.') + 1);

function put(object: JsonObject, key: string, value: unknown): void {
  if (key !== '__proto__') object[key] = value;
  else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
}

const isLogical = (shape: Shape): boolean =>
  'attributes' in shape && shape.kind !== 'record' && shape.kind !== 'enum' && logicalOf(shape) !== undefined;

/** A count of days is no count of milliseconds, and the bytes of a decimal are no text, whichever side has it. */
function promotes(writer: Shape, reader: Shape): boolean {
  if (!PROMOTIONS[writer.kind]?.includes(reader.kind) || isLogical(writer)) return false;
  return writer.kind !== 'string' || !isLogical(reader);
}

/** The reader's type for a value that was written as `writer`. Where none matches, the validator is left to judge. */
function counterpart(writer: Shape, reader: Shape): Shape {
  const branches = reader.kind === 'union' ? reader.branches : [reader];
  const alike = branches.filter((branch) => branch.kind === writer.kind && isAbsent(branch) === isAbsent(writer));
  if ('name' in writer) {
    const name = shortName(writer.name);
    const named = alike.find((one) => 'name' in one && [one.name, ...one.aliases].map(shortName).includes(name));
    return named ?? (alike.length === 1 ? alike[0] : undefined) ?? writer;
  }
  return alike[0] ?? branches.find((branch) => promotes(writer, branch)) ?? writer;
}

function enumReader(writer: EnumShape, reader: EnumShape): ReadValue {
  const known = new Set(reader.symbols);
  const symbols = writer.symbols.map((symbol) => (known.has(symbol) ? symbol : (reader.attributes.default ?? symbol)));
  return (cursor) => cursor.choice(symbols);
}

function arrayReader(readItem: ReadValue): ReadValue {
  return (cursor) => {
    const items: unknown[] = [];
    cursor.enter(0);
    for (let count = cursor.block(); count > 0; count = cursor.block()) {
      while (count-- > 0) items.push(readItem(cursor));
    }
    cursor.leave();
    return items;
  };
}

function mapReader(readItem: ReadValue): ReadValue {
  return (cursor) => {
    const entries: JsonObject = {};
    cursor.enter(0);
    for (let count = cursor.block(); count > 0; count = cursor.block()) {
      while (count-- > 0) put(entries, cursor.string(), readItem(cursor));
    }
    cursor.leave();
    return entries;
  };
}

export interface FieldReader {
  /** Undefined for a field that the reader lacks. */
  readonly name: string | undefined;
  readonly read: ReadValue;
  /** Whether a null stands for a field that was left out. */
  readonly omitsNull: boolean;
}

export function readField({ name, read, omitsNull }: FieldReader, cursor: Cursor, record: JsonObject): void {
  const value = read(cursor);
  if (name !== undefined && value !== undefined && (value !== null || !omitsNull)) put(record, name, value);
}

/** Builds functions that read what one schema wrote as another has it, by Avro's rules of resolution. */
export class Readers {
  readonly #style: ValueStyle;
  readonly #records = new Map<RecordShape, { reader: RecordShape; expected: ExpectedType; read: ReadValue }[]>();
  readonly #anything = ExpectedType.by();

  constructor(style: ValueStyle) {
    this.#style = style;
  }

  of(writer: Shape, declared: Shape = writer, expected = this.#anything): ReadValue {
    if (writer.kind === 'union') {
      const branches = writer.branches.map((branch) =>
        this.of(branch, declared === writer ? branch : declared, expected),
      );
      return (cursor) => cursor.choice(branches)(cursor);
    }
    const reader = counterpart(writer, declared);
    switch (writer.kind) {
      case 'record':
        return isAbsent(writer) ? () => undefined : this.#record(writer, reader as RecordShape, expected);
      case 'enum':
        return enumReader(writer, reader as EnumShape);
      case 'array':
        return arrayReader(this.of(writer.items, (reader as typeof writer).items, expected.items));
      case 'map':
        return mapReader(this.of(writer.items, (reader as typeof writer).items, expected.items));
      default:
        return scalarReader(writer, reader as Scalar, expected, this.#style);
    }
  }

  field(writer: Field, reader = writer, record = this.#anything): FieldReader {
    const expected = record.field(reader.name);
    const omitsNull = expected.known ? !expected.takes('null') : this.#style === 'written' && writer.default === null;
    return { name: reader.name, read: this.of(writer.shape, reader.shape, expected), omitsNull };
  }

  #record(writer: RecordShape, reader: RecordShape, expected: ExpectedType): ReadValue {
    const built = this.#records.get(writer) ?? [];
    const known = built.find((entry) => entry.reader === reader && entry.expected === expected);
    if (known) return known.read;
    const fields: FieldReader[] = [];
    const read: ReadValue = (cursor) => {
      const record: JsonObject = {};
      cursor.enter(fields.length);
      for (const field of fields) readField(field, cursor, record);
      cursor.leave();
      return record;
    };
    // Before its fields, one of which may be the record itself.
    this.#records.set(writer, [...built, { reader, expected, read }]);

    const unread = new Map(reader.fields.map((field) => [field.name, field]));
    const written = new Set(writer.fields.map(({ name }) => name));
    for (const field of writer.fields) {
      const match =
        unread.get(field.name) ??
        [...unread.values()].find(({ name, aliases }) => !written.has(name) && aliases.includes(field.name));
      if (match) unread.delete(match.name);
      fields.push(match ? this.field(field, match, expected) : { ...this.field(field), name: undefined });
    }
    for (const field of unread.values()) {
      const { defaultBytes } = field;
      if (!defaultBytes) continue;
      const filled = this.field(field, field, expected);
      fields.push({ ...filled, read: () => filled.read(new Cursor(defaultBytes, 0, NO_LIMITS)) });
    }
    return read;
  }
}
