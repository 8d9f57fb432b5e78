import { unwrapDataItems } from '../protocol/data-items.js';
import { Mask } from '../protocol/mask.js';
import { CANCEL_REQUEST } from '../protocol/own-names.js';
import type { ReplyError } from '../protocol/rejection.js';
import { expect, expectOnly, expectOptionalFunctions, expectText } from './expect.js';
import type { AsJson, In, Out, Schema } from './schema-types.js';
import { expectSensitive, type FieldPath } from './sensitive.js';
import { type Awaitable, type Checked, checkReceived, isSchema } from './validation.js';

/**
 * The types that the compiler infers from a command's schemas. Use it as the constraint in a function that is generic
 * over commands.
 */
export interface CommandTypes {
  /** The input that a sender passes. */
  readonly sent: unknown;
  /** The input that the handler receives, after validation. */
  readonly input: unknown;
  /** What the handler returns. */
  readonly returned: unknown;
  /** The result that the sender finds in the reply, after it has travelled as JSON. */
  readonly result: unknown;
  /** What a sender passes as `options`. */
  readonly sentOptions: unknown;
  /** What the handler finds in `ctx.options`, after validation. */
  readonly options: unknown;
}

/** A command's name and schemas: the contract between its senders and its handler. `defineCommand` makes one. */
export interface Command<Types extends CommandTypes = CommandTypes> {
  /** The request name, which travels in the envelope's `request` field. */
  readonly name: string;
  /**
   * Validates an input without sending it. Resolves with the valid value, or with the errors that a worker would reply
   * with.
   */
  validate(input: unknown): Promise<Checked<Types['input']>>;
  /** Carries the command's types for the compiler. It is undefined at run time. */
  readonly types?: Types;
  /** @internal */
  readonly spec: AnyCommandSpec;
}

/** The second argument of `defineCommand`. Only `input` is required. */
export interface CommandSpec<Input extends Schema, Result, Options> {
  /**
   * The schema of the command's data: any Standard Schema, such as one of zod, valibot or arktype. Data that does not
   * fit is refused with 422, with an error for each field at fault.
   */
  readonly input: Input;
  /**
   * The schema of what the handler returns, which also types the reply. A result that does not fit fails the command
   * with 500. Default: none, and any JSON is passed on.
   */
  readonly result?: Result;
  /**
   * A second schema, for choices that are not part of the data. A sender passes them as `options`, they travel in
   * `meta_data.options`, and the handler reads them from `ctx.options`.
   */
  readonly options?: Options;
  /**
   * Returns the command's key, which becomes the key of its Kafka record. Commands with the same key run one at a time,
   * in the order in which they were sent. Default: no key, and so no order.
   */
  key?(input: Out<Input>): string;
  /** Reshapes the raw data before it is validated. The client also calls it, to find the key. */
  normalize?(data: unknown): unknown;
  /**
   * The fields of the input to mask wherever Behest shows the command, such as `password` or `card.number`. A path has
   * no index for the items of a list, and `*` stands for every key of a record.
   *
   * Masking is not encryption: the topics hold the data as it was sent. Default: none.
   */
  readonly sensitive?: readonly FieldPath<In<NoInfer<Input>>>[];
  /**
   * True keeps the schema's own message for a missing or blank field. Default: false, and the message is
   * `can't be blank`.
   */
  readonly schemaMessages?: boolean;
  /**
   * True if each field travels as an F-Command data item, `{ value, type }`. The handler still receives plain values.
   * Default: false.
   */
  readonly dataItems?: boolean;
  /** Avro schemas to use in place of those that Behest derives from `input` and `result`. */
  readonly avro?: {
    /** The Avro schema of the data: the parsed content of a `.avsc` file. */
    readonly input?: object | string;
    /** The Avro schema of the result: the parsed content of a `.avsc` file. */
    readonly result?: object | string;
  };
}

type AnyCommandSpec = CommandSpec<Schema, Schema, Schema>;

export function isCommand(value: unknown): value is Command {
  return isSchema((value as Command | undefined)?.spec?.input);
}

/** @internal */
export function checkInput({ spec }: Pick<Command, 'spec'>, data: unknown, parsed = data): Awaitable<Checked<unknown>> {
  return checkReceived(spec.input, spec.normalize ? spec.normalize(data) : data, spec, parsed);
}

/** @internal As `checkInput`, for an envelope's data, which may be data items. */
export function checkData(command: Pick<Command, 'spec'>, data: unknown): Awaitable<Checked<unknown>> {
  return checkInput(command, command.spec.dataItems ? unwrapDataItems(data) : data, data);
}

const OPTIONS_ROOT = ['options'];
const NO_OPTIONS: Checked<unknown> = { ok: true, value: undefined };

/** @internal For an envelope's `meta_data.options`. */
export function checkOptions({ spec }: Pick<Command, 'spec'>, options: unknown): Awaitable<Checked<unknown>> {
  return spec.options
    ? checkReceived(spec.options, options ?? {}, { root: OPTIONS_ROOT, schemaMessages: spec.schemaMessages })
    : NO_OPTIONS;
}

async function validate(command: Pick<Command, 'spec'>, input: unknown): Promise<Checked<unknown>> {
  const checked = await checkInput(command, input);
  if (checked.ok) return checked;
  const mask = new Mask({ ...command.spec, dataItems: false }, input);
  const masked = (error: ReplyError): ReplyError => ({ ...error, detail: mask.text(error.detail) });
  const [first, ...rest] = checked.errors;
  return { ok: false, errors: [masked(first), ...rest.map(masked)] };
}

function expectAvro(owner: string, avro: object): void {
  expectOnly(`${owner}: avro`, avro, ['input', 'result']);
  for (const [side, schema] of Object.entries(avro)) {
    const holds = typeof schema === 'string' ? /^\w+$/.test(schema) : typeof schema === 'object' && schema !== null;
    expect(
      schema === undefined || (holds && !isSchema(schema)),
      `${owner}: avro.${side}`,
      'a parsed Avro schema',
      schema,
    );
  }
}

/**
 * Declares a command: its request name and its schemas. Keep commands in a module of their own, so that senders import
 * no handler code. Throws a `TypeError` for a wrong or unknown option.
 *
 * @example
 * ```ts
 * export const PlaceOrder = defineCommand('place_order', {
 *   input: z.object({ order_id: z.string(), quantity: z.int().min(1) }),
 *   result: z.object({ total: z.number() }),
 *   key: (input) => input.order_id,
 * });
 * ```
 */
export function defineCommand<
  Input extends Schema,
  Result extends Schema | undefined = undefined,
  Options extends Schema | undefined = undefined,
>(
  name: string,
  spec: CommandSpec<Input, Result, Options>,
): Command<{
  sent: In<Input>;
  input: Out<Input>;
  returned: In<Result>;
  result: AsJson<Out<Result>>;
  sentOptions: In<Options>;
  options: Out<Options>;
}> {
  expectText("a command's name", name);
  if (name === CANCEL_REQUEST)
    throw new TypeError(`${name} is built into every service: give your command another name, or use client.cancel`);
  const owner = `the command ${name}`;
  expectOnly(owner, spec, [
    'input',
    'result',
    'options',
    'key',
    'normalize',
    'sensitive',
    'schemaMessages',
    'dataItems',
    'avro',
  ]);
  expectOptionalFunctions(owner, spec, ['key', 'normalize']);
  for (const flag of ['schemaMessages', 'dataItems'] as const) {
    const { [flag]: value = false } = spec;
    expect(typeof value === 'boolean', `${owner}: ${flag}`, 'true or false', value);
  }
  if (spec.avro !== undefined) expectAvro(owner, spec.avro);
  for (const part of ['input', 'result', 'options'] as const) {
    const holds = isSchema(spec[part]) || (part !== 'input' && spec[part] === undefined);
    expect(holds, `${owner}: ${part}`, 'a Standard Schema, such as z.object({})', spec[part]);
  }
  const command = { name, spec: spec as AnyCommandSpec };
  if (command.spec.sensitive !== undefined) expectSensitive(owner, command.spec.sensitive, spec.input);
  return { ...command, validate: (input) => validate(command, input ?? {}) as Promise<Checked<Out<Input>>> };
}
