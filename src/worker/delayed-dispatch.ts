import { encodeCommand } from '../codec/json/command-record.js';
import { AuthenticationOutage } from '../definition/authentication-outage.js';
import type { Environment, Origin } from '../pipeline/environment.js';
import { identify } from '../pipeline/identify.js';
import { judgeDelayed, putOnTopic } from '../pipeline/put-on-topic.js';
import { failed, logFields, rejected, type Verdict } from '../pipeline/verdict.js';
import type { Envelope, OutgoingCommand } from '../protocol/envelope.js';
import { Rejection } from '../protocol/rejection.js';
import { causeOf, noteSensitive } from '../telemetry/cause.js';

/** A delayed command from this process. */
export interface DelayedDispatch {
  readonly outgoing: OutgoingCommand;
  readonly command: Envelope;
  readonly origin: Origin | undefined;
}

/** The verdict that keeps the command off the topic, if there is one. */
export async function checkDispatch(
  env: Environment,
  { command, origin }: DelayedDispatch,
): Promise<Verdict | undefined> {
  const definition = env.service.handlers.get(command.request)?.command;
  if (definition) noteSensitive(command, definition.spec);
  try {
    return await judgeDelayed(env, command, await identify(env, command, origin?.tenant));
  } catch (error) {
    if (error instanceof Rejection) return rejected(error.errors, command, env.settings.maxErrors);
    // The worker that takes it from the topic waits the outage out, and judges it then.
    if (error instanceof AuthenticationOutage) return undefined;
    const cause = causeOf(error, command);
    env.settings.log.error({ ...logFields(command), cause }, 'a delayed command could not be checked');
    return failed(cause);
  }
}

/** Undefined once Kafka has the command. */
export async function queueDispatch(
  env: Environment,
  { outgoing, command, origin }: DelayedDispatch,
  key: string | null,
): Promise<Verdict | undefined> {
  try {
    const { timestamp } = command;
    // The signature takes a subscription's name and its event's tenant along.
    const value = origin ? await env.signatures.sign(outgoing, timestamp, origin) : encodeCommand(outgoing, timestamp);
    await putOnTopic(env, { key, value, headers: [] });
    return undefined;
  } catch (error) {
    if (error instanceof Rejection) return rejected(error.errors, command, env.settings.maxErrors);
    throw error;
  }
}
