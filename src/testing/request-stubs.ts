// The answers that a test gives to `ctx.request` in place of other services.
import { AssertionError } from 'node:assert';
import { randomUUID } from 'node:crypto';
import { parseJson, parseMarkedJson } from '../codec/json/json.js';
import { type Command, type CommandTypes, checkData, isCommand } from '../definition/command.js';
import { expect } from '../definition/expect.js';
import { fail } from '../definition/handler-errors.js';
import { encodeResult } from '../definition/result.js';
import type { Service } from '../definition/service.js';
import { type Awaitable, check, describeErrors } from '../definition/validation.js';
import type { OutgoingRequest } from '../pipeline/attempt/outgoing-request.js';
import type { Envelope } from '../protocol/envelope.js';
import { Mask } from '../protocol/mask.js';
import { failure, type Outcome, success } from '../protocol/outcome.js';
import { Rejection } from '../protocol/rejection.js';
import { type ReplyEnvelope, ReplyWriter } from '../protocol/reply.js';
import { messageOf } from '../protocol/text.js';

/** A result, or a function that gives one for the validated input and may throw what `reject` makes. */
export type Answer<Types extends CommandTypes = CommandTypes> =
  | ((input: Types['input']) => Awaitable<Types['returned']>)
  | (unknown extends Types['returned'] ? object | string | number | boolean | null : Types['returned']);

export function expectAsked(command: Command): void {
  expect(isCommand(command), 'the first argument of givenReply', 'a command from defineCommand', command);
}

/** Throws if the input or the answer is not what the command's schemas allow. */
async function outcomeOf({ command, value, outgoing }: OutgoingRequest, answer: unknown): Promise<Outcome> {
  const { data } = parseJson(value) as Envelope;
  const mask = new Mask(command.spec, data);
  const input = await checkData(command, data);
  if (!input.ok) throw new Error(`its input is invalid (${mask.text(describeErrors(input.errors))})`);
  let given: unknown;
  try {
    given = await (typeof answer === 'function' ? answer(input.value) : answer);
  } catch (error) {
    if (error instanceof Rejection) return failure(error.errors);
    throw new Error(`its stub threw: ${mask.text(messageOf(error))}`);
  }
  const { returning = 'result' } = outgoing.metadata;
  const schema = returning === 'result' ? command.spec.result : undefined;
  const result = schema ? await check(schema, given) : ({ ok: true, value: given } as const);
  if (!result.ok) throw new Error(`its stub's result does not fit the schema (${describeErrors(result.errors)})`);
  return success(encodeResult(command, result.value, returning));
}

export class RequestStubs {
  readonly #service: Service;
  readonly #answers = new Map<string, unknown>();
  /** By delivery, since an asked command takes effect once however often its sender runs. */
  readonly #replies = new Map<string, Promise<ReplyEnvelope>>();
  readonly #watchers = new Set<(fault: AssertionError) => void>();
  #unreported: AssertionError | undefined;

  constructor(service: Service) {
    this.#service = service;
  }

  stub(command: Command, answer: unknown): void {
    expectAsked(command);
    this.#answers.set(command.name, answer);
  }

  /** Undefined if the service itself answers. */
  answer(request: OutgoingRequest, sender: string): Promise<ReplyEnvelope> | undefined {
    const { request: name } = request.outgoing;
    if (request.isOwn && this.#service.handlers.has(name) && !this.#answers.has(name)) return undefined;
    const reply =
      this.#replies.get(request.delivery) ??
      this.#replyTo(request).catch((error: unknown) => {
        this.#replies.delete(request.delivery);
        throw this.#report(`the request ${name} of ${sender} cannot be answered: ${messageOf(error)}`);
      });
    this.#replies.set(request.delivery, reply);
    return reply;
  }

  /** Rejects as soon as a request cannot be answered, or if one could not since the last call, whatever its handler made of that. */
  watch<Result>(work: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.#unreported) reject(this.#unreported);
      else this.#watchers.add(reject);
      this.#unreported = undefined;
      void work.then(resolve, reject).finally(() => this.#watchers.delete(reject));
    });
  }

  /** Forgets what was asked, and keeps the stubs. */
  reset(): void {
    this.#replies.clear();
    this.#unreported = undefined;
  }

  async #replyTo(request: OutgoingRequest): Promise<ReplyEnvelope> {
    const { id, correlationId, request: name, from, to } = request.outgoing;
    if (request.isOwn && !this.#service.handlers.has(name))
      throw new Error("nothing handles it. Add its handler, or name another service in ctx.request's option to");
    if (!this.#answers.has(name))
      throw new Error('it goes to another service, and has no stub. Say what that service answers, with givenReply');
    const outcome = await outcomeOf(request, this.#answers.get(name));
    const address = { id, correlation_id: correlationId, requestor: from, reply_to: null };
    return new ReplyWriter(to).parsed(randomUUID(), address, outcome, parseMarkedJson(outcome.body));
  }

  /** Fails the test, and gives the error that ends the asking command. */
  #report(message: string): Error {
    const fault = new AssertionError({ message, operator: 'fail' });
    if (this.#watchers.size === 0) this.#unreported ??= fault;
    for (const watcher of this.#watchers) watcher(fault);
    this.#watchers.clear();
    return fail(message);
  }
}
