import { type ReplyError, replyError } from '../protocol/rejection.js';
import type { Logger } from '../telemetry/log.js';
import type { Principal } from './context.js';
import { expect, expectOnly, expectText, expectWhole } from './expect.js';
import type { In, Out, Schema } from './schema-types.js';
import type { Sql } from './sql.js';
import { type Awaitable, type Checked, checkReceived, isSchema } from './validation.js';

/** The types that a query's schemas and its `run` give. */
export interface QueryTypes {
  readonly sent: unknown;
  readonly filters: unknown;
  readonly sentOptions: unknown;
  readonly options: unknown;
  readonly result: unknown;
}

export interface QueryOptions<Types extends QueryTypes = QueryTypes> {
  /** Default: the query's own, which is 25 unless it says otherwise. */
  readonly limit?: number;
  /** Default 0. */
  readonly offset?: number;
  /** The query's declared options. */
  readonly options?: Types['sentOptions'];
  /** Needed in a service with tenants, and refused in any other. */
  readonly tenant?: string;
}

/** A query that has been validated and not run. */
export interface BuiltQuery<Filters = unknown, Options = unknown> {
  readonly filters: Filters;
  readonly options: Options;
  readonly limit: number;
  readonly offset: number;
}

export interface QueryContext<Options = unknown> extends Omit<BuiltQuery<unknown, Options>, 'filters'> {
  readonly db: Sql;
  /** Undefined in a service without tenants. */
  readonly tenant: string | undefined;
  /** Who asks over HTTP, in a service that authenticates. Undefined for `worker.query`. */
  readonly principal: Principal | undefined;
  readonly log: Logger;
}

export interface QuerySpec<Filters, Options, Result> {
  /** Any Standard Schema. */
  readonly filters: Filters;
  /** A second schema, for settings such as the order. */
  readonly options?: Options;
  /** The limit when the caller gives none. Default 25. */
  readonly defaultLimit?: number;
  /** The highest limit that a caller may give. Default 1,000. */
  readonly maxLimit?: number;
  /** May throw `reject(...)`. */
  run(filters: Out<Filters>, ctx: QueryContext<Out<Options>>): Awaitable<Result>;
}

/** A read of the service's tables. `defineQuery` makes one. */
export interface Query<Types extends QueryTypes = QueryTypes> {
  readonly name: string;
  /** Validates, and fills in defaults, without running anything. */
  build(
    filters: unknown,
    options?: Omit<QueryOptions, 'tenant'>,
  ): Promise<Checked<BuiltQuery<Types['filters'], Types['options']>>>;
  /** For the compiler alone: it has no value. */
  readonly types?: Types;
  /** @internal */
  readonly spec: QuerySpec<Schema, Schema, unknown>;
}

export type QueryReply<Result = unknown> =
  { readonly ok: true; readonly result: Result } | { readonly ok: false; readonly errors: readonly ReplyError[] };

export function isQuery(value: unknown): value is Query {
  return isSchema((value as Query | undefined)?.spec?.filters);
}

function outsideRange(field: string, value: number, min: number, max: number): ReplyError[] {
  const holds = Number.isInteger(value) && value >= min && value <= max;
  return holds ? [] : [replyError('InvalidField', `must be a whole number from ${min} to ${max}`, field)];
}

/** Declares a query. List it in a service's `queries`, and run it with `worker.query`. */
export function defineQuery<Filters extends Schema, Result, Options extends Schema | undefined = undefined>(
  name: string,
  spec: QuerySpec<Filters, Options, Result>,
): Query<{
  sent: In<Filters>;
  filters: Out<Filters>;
  sentOptions: In<Options>;
  options: Out<Options>;
  result: Result;
}> {
  expectText("a query's name", name);
  const owner = `the query ${name}`;
  expectOnly(owner, spec, ['filters', 'options', 'defaultLimit', 'maxLimit', 'run']);
  expect(isSchema(spec.filters), `${owner}: filters`, 'a Standard Schema, such as z.object({})', spec.filters);
  expect(spec.options === undefined || isSchema(spec.options), `${owner}: options`, 'a Standard Schema', spec.options);
  expect(typeof spec.run === 'function', `${owner}: run`, 'a function', spec.run);
  const { maxLimit = 1000, defaultLimit = Math.min(25, maxLimit) } = spec;
  expectWhole(`${owner}: maxLimit`, maxLimit, 1);
  expectWhole(`${owner}: defaultLimit`, defaultLimit, 1, maxLimit);
  return {
    name,
    spec: spec as Query['spec'],
    async build(given, { limit = defaultLimit, offset = 0, options: givenOptions } = {}) {
      const filters = await checkReceived(spec.filters, given ?? {});
      const options = spec.options && (await checkReceived(spec.options, givenOptions ?? {}, { root: ['options'] }));
      const [first, ...rest] = [
        ...[filters, options].flatMap((part) => (part && !part.ok ? part.errors : [])),
        ...outsideRange('limit', limit, 1, maxLimit),
        ...outsideRange('offset', offset, 0, Number.MAX_SAFE_INTEGER),
      ];
      if (first) return { ok: false, errors: [first, ...rest] };
      const [checkedFilters, checkedOptions] = [filters, options].map((part) => (part?.ok ? part.value : undefined));
      return {
        ok: true,
        value: { filters: checkedFilters as Out<Filters>, options: checkedOptions as Out<Options>, limit, offset },
      };
    },
  };
}
