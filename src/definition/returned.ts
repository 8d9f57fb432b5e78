import type { DomainEvent } from './event.js';

/** The handler's result, null, `{ version }`, the state, or `{ result, version, state, events }`. */
export type Returning = 'result' | 'nothing' | 'version' | 'state' | 'all';

/**
 * The type of a reply's result. When the compiler cannot tell what was asked for, it is the handler's. A state is
 * `unknown`, since a command does not know which aggregate handles it.
 */
export type Returned<Result, Asked extends Returning> = [Returning] extends [Asked]
  ? Result
  : [Asked] extends [never]
    ? Result
    : {
        result: Result;
        nothing: null;
        version: { version: number };
        state: unknown;
        all: { result: Result; version: number; state: unknown; events: DomainEvent[] };
      }[Asked];

/**
 * The parameters of an overload that no call matches. The compiler ignores type parameters when it compares overloaded
 * functions, so this lets a user's fake or wrapper, whose reply has one type, stand in for a method whose reply follows
 * `returning`. No call has this many arguments, so a wrong call still gets one plain error.
 */
export type NeverCalled = [never, never, never, never, never];
