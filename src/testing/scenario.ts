import { AssertionError } from 'node:assert';
import type { Aggregate } from '../definition/aggregate.js';
import { type Command, type CommandTypes, isCommand } from '../definition/command.js';
import type { DispatchOptions } from '../definition/dispatch.js';
import type { AnyEventType, DomainEvent } from '../definition/event.js';
import { expect } from '../definition/expect.js';
import type { Returned, Returning } from '../definition/returned.js';
import { isService, type Service } from '../definition/service.js';
import { type Check, failed, hasErrors, hasEvents, hasFollowUps, hasResult, hasState } from './checks.js';
import type { ExpectedError } from './expected-errors.js';
import type { ExpectedFollowUp } from './expected-follow-ups.js';
import { type Answer, expectAsked } from './request-stubs.js';
import { type CommandStep, play, type Script } from './scenario-run.js';
import type { TestServiceOptions } from './test-service.js';

/**
 * The "given" part of a test: what has happened before the command under test. Each method returns a new scenario, so
 * several tests can share a beginning.
 */
export interface Scenario {
  /**
   * Adds earlier events to the stream of an aggregate's instance. They claim no unique values: use `givenCommand` for
   * that.
   */
  given<State, Events extends AnyEventType>(
    aggregate: Aggregate<State, Events>,
    id: string,
    events: readonly NoInfer<NonNullable<Events['types']>['given']>[],
  ): Scenario;
  /** Adds an earlier command. The test fails if that command does not succeed. */
  givenCommand<Types extends CommandTypes>(
    command: Command<Types>,
    input: NoInfer<Types>['sent'],
    options?: DispatchOptions<NoInfer<Types>>,
  ): Scenario;
  /**
   * Stubs the reply that `ctx.request` gets for this command in the steps that follow. `answer` is the result, or a
   * function of the input that returns the result or throws what `reject` makes. A request to another service that has
   * no stub fails the test.
   */
  givenReply<Types extends CommandTypes>(command: Command<Types>, answer: Answer<NoInfer<Types>>): Scenario;
  /** Names the command under test. Nothing runs until you add an expectation, such as `thenResult`. */
  when<Types extends CommandTypes, Asked extends Returning = Returning>(
    command: Command<Types>,
    input: NoInfer<Types>['sent'],
    options?: DispatchOptions<NoInfer<Types>, Asked>,
  ): Expectations<Returned<Types['result'], NoInfer<Asked>>>;
}

/** Await the chain: it rejects with the `AssertionError` of the first expectation that fails. */
export type Expecting<Result> = Promise<void> & Expectations<Result>;

/** The "then" part of a test. Chain as many expectations as you need, and await the chain. */
export interface Expectations<Result> {
  /** Expects the command to succeed and to store exactly these events, in this order. */
  thenEvents(events: readonly DomainEvent[]): Expecting<Result>;
  /** Expects the command to succeed with this result. */
  thenResult(result: Result): Expecting<Result>;
  /**
   * Expects the instance to be in this state afterwards. The command must succeed, unless an error was expected earlier
   * in the chain.
   */
  thenState<State, Events extends AnyEventType>(
    aggregate: Aggregate<State, Events>,
    id: string,
    state: NoInfer<State>,
  ): Expecting<Result>;
  /**
   * Expects the command to send exactly these follow-ups, in this order. Write each as the arguments of its `ctx.send`,
   * as in `[SendReceipt, { order_id }]`. Options that you leave out are not compared. The command must succeed, unless
   * an error was expected earlier in the chain.
   */
  thenFollowUps<Sent extends readonly (Command | string)[]>(
    followUps: readonly [...{ [At in keyof Sent]: ExpectedFollowUp<Sent[At]> }],
  ): Expecting<Result>;
  /**
   * Expects the reply to have this error and no other. Give its code, such as `out_of_stock`, or the parts that must
   * match.
   */
  thenError(error: ExpectedError): Expecting<Result>;
  /** Expects the reply to have exactly these errors, in this order. Give each as for `thenError`. */
  thenErrors(errors: readonly ExpectedError[]): Expecting<Result>;
  /** Expects the command to be refused or to fail, for any reason. */
  thenFailure(): Expecting<Result>;
}

/** A check runs long after the call that asked for it, so its failure is given that call's place in the test. */
function fromCaller(check: Check, called: (...args: never[]) => unknown): Check {
  const caller = { stack: '' };
  Error.captureStackTrace(caller, called);
  return async (observed) => {
    try {
      await check(observed);
    } catch (error) {
      if (error instanceof AssertionError) error.stack = String(error) + caller.stack.replace(/^.*/, '');
      throw error;
    }
  };
}

function checkedFollowUps(given: unknown): readonly ExpectedFollowUp[] {
  const isOne = (one: unknown): boolean => Array.isArray(one) && (typeof one[0] === 'string' || isCommand(one[0]));
  const holds = Array.isArray(given) && given.every(isOne);
  expect(holds, 'the expected follow-ups', 'a list of pairs, as in [[SendReceipt, { order_id }]]', given);
  return given;
}

function expectations(
  add: (check: Check, fails: boolean) => Expecting<unknown>,
  fails: boolean,
): Expectations<unknown> {
  const then: Expectations<unknown> = {
    thenEvents: (events) => add(fromCaller(hasEvents(events), then.thenEvents), false),
    thenResult: (result) => add(fromCaller(hasResult(result), then.thenResult), false),
    thenState: (aggregate, id, state) =>
      add(fromCaller(hasState(aggregate as Aggregate, id, state, !fails), then.thenState), fails),
    thenFollowUps: (followUps) =>
      add(fromCaller(hasFollowUps(checkedFollowUps(followUps), !fails), then.thenFollowUps), fails),
    thenError: (error) => add(fromCaller(hasErrors([error]), then.thenError), true),
    thenErrors: (errors) => add(fromCaller(hasErrors(errors), then.thenErrors), true),
    thenFailure: () => add(fromCaller(failed, then.thenFailure), true),
  };
  return then;
}

/** The first expectation starts the run, so one that is not awaited still fails aloud. The rest join it meanwhile. */
function start(script: Script, when: CommandStep, first: Check, firstFails: boolean): Expecting<unknown> {
  const checks: Check[] = [];
  const played = play(script, when, checks);
  const add = (check: Check, fails: boolean): Expecting<unknown> => {
    if (Object.isFrozen(checks))
      throw new TypeError('this scenario has run: chain its expectations before awaiting it');
    checks.push(check);
    return Object.assign(played, expectations(add, fails));
  };
  return add(first, firstFails);
}

function stepOf(command: Command, input: unknown, options: DispatchOptions | undefined): CommandStep {
  expect(isCommand(command), 'the command', 'one from defineCommand', command);
  return { command, input, options };
}

function scenarioOf(script: Script): Scenario {
  const after = (step: Script['given'][number]): Scenario => scenarioOf({ ...script, given: [...script.given, step] });
  return {
    given(aggregate, id, events) {
      const known = script.service.sourced?.aggregates.has(aggregate?.name) === true;
      expect(known, 'the aggregate', "one that the service's handlers use", aggregate?.name);
      expect(Array.isArray(events), 'the given events', 'a list', events);
      return after({ stream: aggregate.stream(id), events });
    },
    givenCommand: (command, input, options) => after(stepOf(command, input, options)),
    givenReply(asked, answer) {
      expectAsked(asked);
      return after({ asked, answer });
    },
    when(command, input, options) {
      const step = stepOf(command, input, options);
      return expectations((check, fails) => start(script, step, check, fails), false);
    },
  };
}

/**
 * Begins a given/when/then test of one command. Each run starts a new test service, by default in memory. The command
 * goes through all of its steps and its follow-ups run, but event handlers, publishers and process managers do not. A
 * follow-up that has no handler or an invalid input fails the test.
 *
 * @example
 * ```ts
 * await scenario(service).when(PlaceOrder, { order_id: 'o1', quantity: 11 }).thenError('out_of_stock');
 * ```
 */
export function scenario(
  service: Service,
  options: Omit<TestServiceOptions, 'log' | 'logLevel'> & {
    /** In a service with tenants, the tenant whose events and state the scenario gives and expects. */
    readonly tenant?: string;
  } = {},
): Scenario {
  expect(isService(service), 'the service', 'one from defineService', service);
  return scenarioOf({ service, options, given: [] });
}
