import { CallOrder } from '../async/call-order.js';
import { Notifier } from '../async/deferred.js';
import { backoff, endsWithin, MAX_TIMER_MS, sharedAbortController, sleep } from '../async/time.js';
import { ENVELOPE_HEADER, headerJson, KEY_HEADER } from '../codec/headers/http.js';
import { encodeCommand } from '../codec/json/command-record.js';
import { stringifyExact } from '../codec/json/json.js';
import type { Command } from '../definition/command.js';
import { compose, DEFAULT_TIMEOUT_MS, keyOf, type Route } from '../definition/compose.js';
import { DispatchTimeout, type Reply, replyOf } from '../definition/dispatch.js';
import { expect, expectWhole } from '../definition/expect.js';
import { isQuery, type Query, type QueryReply } from '../definition/query.js';
import { expectSendable } from '../definition/sendable.js';
import { checkReceived } from '../definition/validation.js';
import type { OutgoingCommand } from '../protocol/envelope.js';
import { isObject } from '../protocol/json-value.js';
import type { ReplyError } from '../protocol/rejection.js';
import { type ReplyEnvelope, readReply } from '../protocol/reply.js';
import { quote } from '../protocol/text.js';
import { activeCarrier } from '../telemetry/tracing.js';
import { type HttpAnswer, type HttpCall, HttpTransport, type WaitLimits } from './http-transport.js';
import type { HttpQueryOptions, RequestOptions, SendOptions } from './options.js';

const notSent = (cause: string): Error => new Error(`the command was not sent: ${cause}`);

const QUEUED = 'queued';
const MAX_POLL_MS = 1000;

const isQueued = (body: unknown): boolean => isObject(body) && body.state === QUEUED;

function lateFor({ id, request }: OutgoingCommand, call: HttpCall<unknown>): (ms: number) => Error {
  return (ms) => new DispatchTimeout(id, `${quote(request)} (id ${quote(id)}) waited ${ms} ms for ${call.awaited}`);
}

/** What tells the service who asks, in a request without a body. */
function askerHeaders({ to, from, metadata, bearer }: OutgoingCommand): HttpCall<unknown>['headers'] {
  // Only a bearer that a header cannot carry goes the second way, since proxies know to keep the first out of logs.
  const plain = /^[!-~]+$/.test(bearer);
  const fields = { reactor: to, requestor: from, meta_data: metadata, authentication_bearer: plain ? '' : bearer };
  return {
    ...activeCarrier(),
    [ENVELOPE_HEADER]: headerJson(fields),
    ...(plain && { authorization: `Bearer ${bearer}` }),
  };
}

function readQueryReply({ status, body }: HttpAnswer): QueryReply | undefined {
  if (!isObject(body)) return undefined;
  if (status === 200 && 'data' in body) return { ok: true, result: body.data };
  const errors = Array.isArray(body.errors) ? (body.errors as ReplyError[]) : [];
  // A query's own 500 is final, unlike that of a proxy.
  return status <= 500 && errors[0]?.status === status ? { ok: false, errors } : undefined;
}

/** Sends commands and queries to a service's URL. */
export class HttpSender {
  readonly #transport: HttpTransport;
  readonly #route: Route;
  readonly #order = new CallOrder();
  /** For each key with calls in flight, what ends when all of them have. */
  readonly #lastOfKey = new Map<string, Promise<unknown>>();
  readonly #idle = new Notifier();
  #calls = 0;
  #closed = false;

  constructor(url: string | URL, route: Omit<Route, 'replyTopic'>) {
    this.#transport = new HttpTransport(url);
    this.#route = { ...route, replyTopic: undefined };
  }

  async request(command: Command | string, input: unknown, options: RequestOptions): Promise<Reply> {
    const outgoing = compose(command, input, options, this.#route);
    const read = ({ body }: HttpAnswer): ReplyEnvelope | typeof QUEUED | undefined =>
      isQueued(body) ? QUEUED : readReply(body);
    const call = this.#post(outgoing, options, {}, read);
    const reply = await this.#within(options, lateFor(outgoing, call), async (limits) => {
      const answer = await this.#dispatch(call, keyOf(command, input, options.key), limits);
      if (answer !== QUEUED) return answer;
      call.awaited = 'the outcome of the delayed command, which the service has';
      return this.#outcomeOf(outgoing, limits);
    });
    return replyOf(command, reply, outgoing.metadata.returning);
  }

  async send(command: Command | string, input: unknown, options: SendOptions): Promise<{ id: string }> {
    const outgoing = compose(command, input, options, { ...this.#route, replyTopic: options.replyTo });
    // Behind a proxy that drops the header, the command runs in place.
    const taken = ({ body }: HttpAnswer): boolean => isQueued(body) || readReply(body)?.errors.length === 0;
    const call = this.#post(outgoing, options, { prefer: 'respond-async' }, (answer) => taken(answer) || undefined);
    await this.#within(options, lateFor(outgoing, call), (limits) =>
      this.#dispatch(call, keyOf(command, input, options.key), limits),
    );
    return { id: outgoing.id };
  }

  async query(
    query: Query | string,
    filters: unknown,
    options: HttpQueryOptions & RequestOptions,
  ): Promise<QueryReply> {
    expect(typeof query === 'string' || isQuery(query), 'the query', 'from defineQuery, or its name', query);
    const name = typeof query === 'string' ? query : query.name;
    const asker = compose(name, {}, { ...options, options: undefined }, this.#route);
    for (const [part, value] of [
      ['filters', filters],
      ['options', options.options],
    ] as const) {
      const schema = typeof query === 'string' ? undefined : query.spec[part];
      expectSendable(part, value, schema && ((given) => checkReceived(schema, given)));
    }
    const parts = Object.entries({ filters, options: options.options, limit: options.limit, offset: options.offset });
    const search = new URLSearchParams(
      parts
        .filter(([, value]) => value !== undefined)
        .map(([part, value]): [string, string] => [part, stringifyExact(value)]),
    );
    const call: HttpCall<QueryReply> = {
      path: `/queries/${encodeURIComponent(name)}?${search}`,
      headers: askerHeaders(asker),
      read: readQueryReply,
      refused: (cause) => new Error(`the query ${quote(name)} was not run: ${cause}`),
      awaited: '',
    };
    const late = (ms: number): Error => new Error(`the query ${quote(name)} waited ${ms} ms for ${call.awaited}`);
    return this.#within(options, late, (limits) => this.#transport.call(call, limits));
  }

  async close(): Promise<void> {
    this.#closed = true;
    while (this.#calls > 0) await this.#idle.next();
  }

  #post<Result>(
    command: OutgoingCommand,
    { key, topic }: RequestOptions,
    more: HttpCall<Result>['headers'],
    read: HttpCall<Result>['read'],
  ): HttpCall<Result> {
    expect(topic === undefined, 'topic', 'left out for a client with a url', topic);
    const keyed = typeof key === 'string' && { [KEY_HEADER]: encodeURIComponent(key.toWellFormed()) };
    const headers = { 'content-type': 'application/json', ...activeCarrier(), ...keyed, ...more };
    const awaited = 'the commands before it with the same key';
    return { path: '/commands', headers, body: encodeCommand(command), read, refused: notSent, awaited };
  }

  #dispatch<Result>(
    call: HttpCall<Result>,
    key: ReturnType<typeof keyOf>,
    limits: WaitLimits,
  ): Promise<Result | undefined> {
    return this.#order.run(key, (known) => this.#inTurn(known, () => this.#transport.call(call, limits)));
  }

  /** Asks until there is an outcome. An id is unknown for as long as its command is on the topic. */
  async #outcomeOf(command: OutgoingCommand, limits: WaitLimits): Promise<ReplyEnvelope | undefined> {
    const call: HttpCall<ReplyEnvelope | typeof QUEUED> = {
      path: `/commands?id=${encodeURIComponent(command.id)}`,
      headers: askerHeaders(command),
      read: ({ status, body }) => readReply(body) ?? (status === 202 || status === 404 ? QUEUED : undefined),
      refused: (cause) =>
        new DispatchTimeout(command.id, `the outcome of ${quote(command.id)} cannot be read: ${cause}`),
      awaited: '',
    };
    for (let polls = 1; !limits.signal.aborted; polls++) {
      await sleep(backoff(polls, 50, MAX_POLL_MS), limits.signal);
      const answer = await this.#transport.call(call, limits);
      if (answer !== QUEUED) return answer;
    }
    return undefined;
  }

  /** Requests on separate connections overtake each other, so a key's next one leaves when the last is answered. */
  #inTurn<Result>(key: string | null, start: () => Promise<Result>): Promise<Result> {
    if (key === null) return start();
    const result = (this.#lastOfKey.get(key) ?? Promise.resolve()).then(start);
    const forget = (): void => {
      if (this.#lastOfKey.get(key) === ended) this.#lastOfKey.delete(key);
    };
    const ended = result.then(forget, forget);
    this.#lastOfKey.set(key, ended);
    return result;
  }

  async #within<Result>(
    { timeoutMs = DEFAULT_TIMEOUT_MS, retries = 0 }: RequestOptions,
    late: (ms: number) => Error,
    start: (limits: WaitLimits) => Promise<Result | undefined>,
  ): Promise<Result> {
    expectWhole('retries', retries, 0);
    if (this.#closed) throw new Error('the client is closed');
    const ms = Math.min(timeoutMs * (retries + 1), MAX_TIMER_MS);
    const began = performance.now();
    const over = sharedAbortController();
    this.#calls++;
    try {
      const work = start({ signal: over.signal, tryMs: timeoutMs });
      if (!(await endsWithin(ms, work))) throw late(ms);
      const result = await work;
      if (result === undefined) throw late(Math.round(performance.now() - began));
      return result;
    } finally {
      over.abort();
      if (--this.#calls === 0) this.#idle.notify();
    }
  }
}
