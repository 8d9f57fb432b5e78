import { type ReplyError, replyError } from '../protocol/rejection.js';
import type { Logger } from '../telemetry/log.js';
import type { Principal } from './context.js';
import { expect, expectOnly, expectText, expectWhole } from './expect.js';
import type { In, Out, Schema } from './schema-types.js';
import type { Sql } from './sql.js';
import { type Awaitable, type Checked, checkReceived, isSchema } from './validation.js';

/** The types that the compiler infers from a query's schemas and its `run`. */
export interface QueryTypes {
  /** The filters that a caller passes. */
  readonly sent: unknown;
  /** The filters that `run` receives, after validation. */
  readonly filters: unknown;
  /** What a caller passes as `options`. */
  readonly sentOptions: unknown;
  /** What `run` finds in `ctx.options`, after validation. */
  readonly options: unknown;
  /** What `run` returns. */
  readonly result: unknown;
}

/** The options of one call of a query. */
export interface QueryOptions<Types extends QueryTypes = QueryTypes> {
  /** The most rows to return, from 1 to the query's `maxLimit`. Default: the query's `defaultLimit`. */
  readonly limit?: number;
  /** How many rows to skip. Default: 0. */
  readonly offset?: number;
  /** The values for the query's `options` schema. */
  readonly options?: Types['sentOptions'];
  /** The tenant to ask for. It is required in a service with tenants, and refused in any other. */
  readonly tenant?: string;
}

/** A query that has been validated and not run. */
export interface BuiltQuery<Filters = unknown, Options = unknown> {
  /** The validated filters. */
  readonly filters: Filters;
  /** The validated values for the query's `options` schema. Undefined if the query has no such schema. */
  readonly options: Options;
  /** The most rows that the caller wants. The query's `run` must apply this limit itself. */
  readonly limit: number;
  /** How many rows the caller wants to skip. The query's `run` must apply this offset itself. */
  readonly offset: number;
}

/** The `ctx` that a query's `run` receives. */
export interface QueryContext<Options = unknown> extends Omit<BuiltQuery<unknown, Options>, 'filters'> {
  /** Runs SQL in the service's PostgreSQL database. */
  readonly db: Sql;
  /** The tenant that is asked for. Filter your rows by it. Undefined in a service without tenants. */
  readonly tenant: string | undefined;
  /** Who is asking over HTTP, in a service with `authenticate`. Undefined for a call of `worker.query`. */
  readonly principal: Principal | undefined;
  /** The worker's logger. */
  readonly log: Logger;
}

/** The second argument of `defineQuery`. */
export interface QuerySpec<Filters, Options, Result> {
  /** The schema of the query's filters: any Standard Schema, such as a zod or valibot object. */
  readonly filters: Filters;
  /** A second schema, for choices that are not filters, such as the order. `run` reads them from `ctx.options`. */
  readonly options?: Options;
  /** The limit when the caller gives none. Default: 25, or `maxLimit` if that is lower. */
  readonly defaultLimit?: number;
  /** The highest limit that a caller may give. A higher one is refused with 422. Default: 1,000. */
  readonly maxLimit?: number;
  /** Reads the data and returns the result. To refuse the caller, throw what `reject` makes. */
  run(filters: Out<Filters>, ctx: QueryContext<Out<Options>>): Awaitable<Result>;
}

/** A read of the service's tables. `defineQuery` makes one. */
export interface Query<Types extends QueryTypes = QueryTypes> {
  /** The name that was given to `defineQuery`. */
  readonly name: string;
  /** Validates filters and options and fills in their defaults, without running the query. */
  build(
    filters: unknown,
    options?: Omit<QueryOptions, 'tenant'>,
  ): Promise<Checked<BuiltQuery<Types['filters'], Types['options']>>>;
  /** Carries the query's types for the compiler. It is undefined at run time. */
  readonly types?: Types;
  /** @internal */
  readonly spec: QuerySpec<Schema, Schema, unknown>;
}

/** The answer to a query. Test `ok` to reach `result` or `errors`. */
export type QueryReply<Result = unknown> =
  | {
      /** Whether the query ran. If it did the reply has `result`, and otherwise `errors`. */
      readonly ok: true;
      /** What the query's `run` returned. */
      readonly result: Result;
    }
  | {
      /** Whether the query ran. If it did the reply has `result`, and otherwise `errors`. */
      readonly ok: false;
      /** Why the query was refused. */
      readonly errors: readonly ReplyError[];
    };

export function isQuery(value: unknown): value is Query {
  return isSchema((value as Query | undefined)?.spec?.filters);
}

function outsideRange(field: string, value: number, min: number, max: number): ReplyError[] {
  const holds = Number.isInteger(value) && value >= min && value <= max;
  return holds ? [] : [replyError('InvalidField', `must be a whole number from ${min} to ${max}`, field)];
}

/**
 * Declares a query: a validated read of the service's PostgreSQL tables. List it in a service's `queries`, and run it
 * with `worker.query` or over HTTP.
 */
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
