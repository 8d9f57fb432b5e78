import { randomUUID } from 'node:crypto';
import { Undeliverable } from '../broker/port.js';
import { KEY_HEADER } from '../codec/headers/http.js';
import { RUN_AT_HEADER, withRunAt } from '../codec/headers/run-at.js';
import type { Command } from '../definition/command.js';
import { keyOf } from '../definition/compose.js';
import type { Environment } from '../pipeline/environment.js';
import { identify } from '../pipeline/identify.js';
import { type CommandToQueue, isDelayed, judgeDelayed, putOnTopic } from '../pipeline/put-on-topic.js';
import { whyNotReplyTo } from '../pipeline/reply-topics.js';
import { logFields, refusedWith, rejected, type Verdict } from '../pipeline/verdict.js';
import { isAddressedTo } from '../protocol/address.js';
import { unwrapDataItems } from '../protocol/data-items.js';
import type { Envelope } from '../protocol/envelope.js';
import { errorsOf } from '../protocol/outcome.js';
import { Rejection, refusal } from '../protocol/rejection.js';
import type { WorkerSettings } from '../settings/worker.js';
import { noteSensitive } from '../telemetry/cause.js';
import { readBody } from './body.js';
import { envelopeAround, jsonIn, type Received, wholeEnvelope, withoutReplyTo } from './envelopes.js';
import type { Exchange, RouteDependencies } from './exchange.js';
import { explained } from './failures.js';
import { unavailable } from './problem.js';
import { errorsResponse, pendingResponse, replyResponse } from './responses.js';
import { locationOf, percentDecoded } from './route.js';

const RESPOND_ASYNC = /(^|,)\s*respond-async\s*($|[,;])/i;

type Valid = Received & { readonly command: Envelope };

async function receive(exchange: Exchange, settings: WorkerSettings): Promise<Received> {
  const { headers } = exchange.request;
  const { item } = exchange.route;
  if (item === undefined) return wholeEnvelope(await readBody(exchange, settings), headers, settings);
  const request = percentDecoded("the request's name", item);
  const body = await readBody(exchange, settings);
  const data = body.length === 0 ? {} : jsonIn('the body', body, settings);
  return envelopeAround({ id: exchange.commandId ?? randomUUID(), request, data }, headers, settings);
}

/** The key that a client would have given the record. */
async function keyFor(definition: Command, { data }: Envelope, headers: Headers): Promise<string | null> {
  const given = headers.get(KEY_HEADER);
  if (given !== null) return percentDecoded('Behest-Key', given);
  try {
    return await keyOf(definition, definition.spec.dataItems ? unwrapDataItems(data) : data, undefined);
  } catch (error) {
    // The pipeline meets the same refusal, and records it.
    if (error instanceof Rejection) return null;
    throw error;
  }
}

async function publish(env: Environment, command: Envelope, record: CommandToQueue): Promise<undefined> {
  try {
    await putOnTopic(env, record);
  } catch (error) {
    if (!(error instanceof Undeliverable)) throw error;
    env.settings.log.error(
      { ...logFields(command), cause: error.message },
      'a command from HTTP could not be put on the topic',
    );
    throw unavailable('the broker refused the command');
  }
}

/** Undefined for a command that the pipeline refuses without looking at its sender. */
function definitionOf({ service }: Environment, { request, reactor }: Envelope): Command | undefined {
  return reactor && !isAddressedTo(reactor, service.identity) ? undefined : service.handlers.get(request)?.command;
}

async function runInPlace({ env, run }: RouteDependencies, command: Envelope, headers: Headers): Promise<Verdict> {
  const definition = definitionOf(env, command);
  // Whatever is let in now could only wait, and its caller is better off at another worker.
  if (definition && !env.ledger.reachable) throw unavailable('Redis is away');
  // First, so that a stranger's data reaches no validator and no key's queue.
  const identified = definition && (await identify(env, command));
  const verdict = await run(command, definition ? await keyFor(definition, command, headers) : null, identified);
  if (!verdict) throw unavailable('the worker stopped before the command had an outcome');
  return verdict;
}

async function queue(
  env: Environment,
  definition: Command,
  { command, value }: Valid,
  headers: Headers,
): Promise<Verdict | undefined> {
  const identified = await identify(env, command);
  const delayed = isDelayed(env, command);
  // The caller of a delayed command does not wait on its connection, but asks for the outcome later.
  const leavesCaller = delayed && command.reply_to?.type === 'http';
  const unanswerable = !leavesCaller && command.reply_to && whyNotReplyTo(env, command.reply_to);
  if (unanswerable) throw refusal('InvalidCommand', `${unanswerable}, so the command was not run`);
  const verdict = delayed ? await judgeDelayed(env, command, identified) : undefined;
  if (verdict) return verdict;
  const runAt = headers.get(RUN_AT_HEADER);
  return publish(env, command, {
    key: await keyFor(definition, command, headers),
    value: leavesCaller ? withoutReplyTo(value) : value,
    headers: runAt ? [[RUN_AT_HEADER, runAt]] : [],
  });
}

/** Undefined once the command is on the topic. */
function decide(
  dependencies: RouteDependencies,
  exchange: Exchange,
  { command, value }: Valid,
): Promise<Verdict | undefined> {
  const { env } = dependencies;
  const { headers } = exchange.request;
  const verdictOf = (work: () => Promise<Verdict | undefined>): Promise<Verdict | undefined> =>
    explained(env, exchange, command, work).catch((error: unknown) => {
      if (!(error instanceof Rejection)) throw error;
      return rejected(error.errors, command, env.settings.maxErrors);
    });
  const queued = command.reply_to ? command.reply_to.type === 'kafka' : RESPOND_ASYNC.test(headers.get('prefer') ?? '');
  const definition = definitionOf(env, command);
  if (definition) noteSensitive(command, definition.spec);
  // The worker that takes it from the topic counts it.
  if (definition && (queued || isDelayed(env, command)))
    return verdictOf(() => queue(env, definition, { command, value }, headers));
  return env.observer.delivery(command, undefined, () => verdictOf(() => runInPlace(dependencies, command, headers)));
}

/** `POST /commands` and `POST /commands/<request>`. */
export async function postCommand(dependencies: RouteDependencies, exchange: Exchange): Promise<Response> {
  const { env, replies } = dependencies;
  const { command: sent, value } = await receive(exchange, env.settings);
  const command = withRunAt(sent, exchange.request.headers.get(RUN_AT_HEADER) ?? undefined);
  if ('errors' in command) {
    const verdict = await env.observer.delivery(command, undefined, async () => refusedWith(command.errors));
    if (!command.sender) throw new Rejection(command.errors);
    return replyResponse(replies.inProcess(command.sender, verdict));
  }
  const { id } = command;
  exchange.commandId = id;
  const verdict = await decide(dependencies, exchange, { command, value });
  if (verdict?.retryAfterMs !== undefined)
    return errorsResponse(errorsOf(verdict.outcome), id, {
      'retry-after': String(Math.ceil(verdict.retryAfterMs / 1000)),
    });
  if (verdict) return replyResponse(replies.inProcess(command, verdict));
  return pendingResponse(id, 'queued', { location: locationOf(exchange.route, id) });
}
