import type { Command } from './command.js';
import { expectDefaults, overDefaults } from './defaults.js';
import { DISPATCH_DEFAULTS, type DispatchDefaults, type DispatchOptions, type Reply } from './dispatch.js';
import { isQuery, type Query, type QueryOptions, type QueryReply } from './query.js';
import type { NeverCalled, Returned, Returning } from './returned.js';

/**
 * An object with one method for each command, as `client.facade` and `worker.facade` make it. A worker's facade can
 * also have queries.
 */
export type Facade<Parts, Extra = unknown, Usual extends Returning = Returning> = {
  readonly [Name in keyof Parts]: Parts[Name] extends Command<infer Types>
    ? {
        /** Sends the command and resolves with its reply. */
        <Asked extends Returning = Usual>(...never: NeverCalled): Promise<Reply<Returned<Types['result'], Asked>>>;
        /**
         * Sends the command and resolves with its reply, as `client.request` or `worker.dispatch` does. On a worker's
         * facade, a delayed command gets the status 202 and an undefined `result`.
         */
        <Asked extends Returning = Usual>(
          input: Types['sent'],
          options?: DispatchOptions<Types, Asked> & Extra,
        ): Promise<Reply<Returned<Types['result'], NoInfer<Asked>>>>;
      }
    : Parts[Name] extends Query<infer Types>
      ? (filters: Types['sent'], options?: QueryOptions<Types>) => Promise<QueryReply<Types['result']>>
      : never;
};

/** Options for every command of a facade. The options of a single call override them. */
export interface FacadeDefaults<Usual extends Returning = Returning>
  extends DispatchDefaults<Usual>,
    Pick<DispatchOptions, 'to'> {}

/** `more` names the defaults that this sender takes beside those of every facade. */
export function facadeOf<Parts extends Record<string, Command | Query>, Extra, Usual extends Returning>(
  parts: Parts,
  defaults: FacadeDefaults<Usual> | undefined,
  sender: {
    dispatch(command: Command, input: unknown, options?: DispatchOptions): Promise<Reply>;
    query?(query: Query, filters: unknown, options?: QueryOptions): Promise<QueryReply>;
    readonly more?: readonly string[];
  },
): Facade<Parts, Extra, Usual> {
  const { dispatch, query, more = [] } = sender;
  if (defaults !== undefined) expectDefaults('a facade', defaults, [...DISPATCH_DEFAULTS, 'to', ...more]);
  const methods = Object.entries(parts).map(([name, part]) => [
    name,
    query && isQuery(part)
      ? query.bind(undefined, part)
      : async (input: unknown, given: DispatchOptions = {}) =>
          dispatch(part as Command, input, overDefaults(defaults, given)),
  ]);
  return Object.fromEntries(methods) as Facade<Parts, Extra, Usual>;
}
