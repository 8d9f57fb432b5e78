import { unwrapDataItems } from '../protocol/data-items.js';
import { Mask } from '../protocol/mask.js';
import { CANCEL_REQUEST } from '../protocol/own-names.js';
import type { ReplyError } from '../protocol/rejection.js';
import { expect, expectOnly, expectOptionalFunctions, expectText } from './expect.js';
import type { AsJson, In, Out, Schema } from './schema-types.js';
import { expectSensitive, type FieldPath } from './sensitive.js';
import { type Awaitable, type Checked, checkReceived, isSchema } from './validation.js';

/** The types that a command's schemas give. */
export interface CommandTypes {
  /** What a sender passes. */
  readonly sent: unknown;
  /** What the handler gets, after validation. */
  readonly input: unknown;
  /** What the handler returns. */
  readonly returned: unknown;
  /** What the sender gets back. */
  readonly result: unknown;
  readonly sentOptions: unknown;
  readonly options: unknown;
}

/** The contract between senders and a handler. `defineCommand` makes one. */
export interface Command<Types extends CommandTypes = CommandTypes> {
  /** The `request` on the wire. */
  readonly name: string;
  /** Gives the errors that a worker would give for this input, without sending it. */
  validate(input: unknown): Promise<Checked<Types['input']>>;
  /** For the compiler alone: it has no value. */
  readonly types?: Types;
  /** @internal */
  readonly spec: AnyCommandSpec;
}

export interface CommandSpec<Input extends Schema, Result, Options> {
  /** Any Standard Schema: zod, valibot, arktype and others. */
  readonly input: Input;
  /** Checks what the handler returns; a result that fails is a 500. Without it, any JSON is passed on. */
  readonly result?: Result;
  /** Settings that are not part of the data, with their defaults. They travel in `meta_data.options`. */
  readonly options?: Options;
  /** The record key. Commands with one key run one at a time, in order. Without it they have no order. */
  key?(input: Out<Input>): string;
  /** Reshapes the data as it was sent, before validation. */
  normalize?(data: unknown): unknown;
  /**
   * Fields of the input that are masked wherever Behest shows the command, such as `password` or `card.number`. A list
   * adds no step to a path, and `*` stands for each key of a record. The data itself travels as it is.
   */
  readonly sensitive?: readonly FieldPath<In<NoInfer<Input>>>[];
  /** Whether a missing or empty field gets its schema's own message, in place of `can't be blank`. Default false. */
  readonly schemaMessages?: boolean;
  /** Whether each field travels as an F-Command data item, `{ value, type }`. Default false. */
  readonly dataItems?: boolean;
  /** The Avro schemas of the data and of the result, as in a `.avsc` file. Default: derived from `input` and `result`. */
  readonly avro?: { readonly input?: object | string; readonly result?: object | string };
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

/** Declares a command. Keep it in a module of its own, so that senders import no handler code. */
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
