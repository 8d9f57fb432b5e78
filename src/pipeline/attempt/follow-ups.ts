import { v5 } from 'uuid';
import type { Broker } from '../../broker/port.js';
import { encodeCommand, withBearer } from '../../codec/json/command-record.js';
import type { Command } from '../../definition/command.js';
import { compose, expectTopic, keyOf } from '../../definition/compose.js';
import { FOLLOW_UP_OPTIONS, type FollowUpOptions } from '../../definition/dispatch.js';
import { expectOnly } from '../../definition/expect.js';
import type { Awaitable } from '../../definition/validation.js';
import { spotOf } from '../../protocol/address.js';
import { normalizeId } from '../../protocol/command-id.js';
import type { OutgoingCommand } from '../../protocol/envelope.js';
import { RUN_AT_SPELLINGS } from '../../protocol/run-at.js';
import { namespaceOf, topicOf } from '../../protocol/topics.js';
import { publishTraced } from '../../telemetry/tracing.js';
import type { FollowUp } from '../effects.js';
import type { Job } from '../job.js';

/** The ids of follow-ups already sent depend on this, and on the seed below. */
const ID_NAMESPACE = '5f0b7c1e-8a34-4d6b-9c52-be4e57000001';

export function derivedCommandId(seed: readonly unknown[]): string {
  return v5(JSON.stringify(seed), ID_NAMESPACE);
}

export interface QueuedFollowUp {
  readonly id: string;
  readonly command: Command;
  readonly options: FollowUpOptions;
  /** The request that queued it. */
  readonly sender: string;
}

/** The test kit listens here for the worker on its broker, since a record does not name its command's definition. */
export const followUpListeners = new WeakMap<Broker, (followUp: QueuedFollowUp) => void>();

/** A command that a handler sends. */
export interface CausedCommand {
  readonly outgoing: OutgoingCommand;
  readonly topic: string;
  readonly key: Awaitable<string | null>;
  /** It lacks the service's credential, which is added as it leaves. */
  readonly value: string;
}

/** `place` tells it apart from the others with its name that the job's command causes, and gives it its id. */
export function causedCommandOf(
  job: Job,
  place: readonly unknown[],
  command: Command,
  input: unknown,
  options: FollowUpOptions,
): CausedCommand {
  const { service, settings } = job.env;
  const cause = job.command;
  const seed = [
    settings.followUpSecret,
    settings.namespace,
    job.tenant,
    normalizeId(cause.id),
    command?.name,
    ...place,
  ];
  const ids = {
    id: derivedCommandId(seed),
    correlationId: cause.correlation_id,
    causationId: cause.id,
  };
  // The spot travels as the requestor's, so that a follow-up takes effect where its cause did.
  const from = { ...service.identity, ...spotOf(cause.reactor, cause.requestor, service.identity) };
  const to = { ...service.identity, purpose: '*', version: '*', zone: '*', bucket: '*' };
  const outgoing = compose(command, input, { ...options, ...ids }, { from, to, replyTopic: options.replyTo });
  // A handler may pass on its own command's metadata, whose time was meant for that command alone.
  for (const name of RUN_AT_SPELLINGS) {
    const time = options.runAt === undefined ? outgoing.metadata[name] : undefined;
    if (time !== undefined && time === cause.meta_data[name]) delete outgoing.metadata[name];
  }
  const topic = options.topic ?? (options.to ? topicOf(namespaceOf(options.to), 'commands') : settings.topics[0]);
  expectTopic('topic', topic);
  const key = keyOf(command, input, options.key);
  // It is awaited only if the command leaves.
  if (key instanceof Promise) key.catch(() => {});
  const encoded = encodeCommand(outgoing, settings.now());
  const declinesCredential = options.bearer === '' && settings.credential !== '';
  return { outgoing, topic, key, value: declinesCredential ? withBearer(encoded, null) : encoded };
}

/** The command that `ctx.send` queues after `earlier` ones. A second attempt gives it the same id. */
export function followUpOf(
  job: Job,
  earlier: readonly FollowUp[],
  command: Command,
  input: unknown,
  options: FollowUpOptions,
): FollowUp {
  expectOnly('ctx.send', options, FOLLOW_UP_OPTIONS);
  const number = earlier.filter((other) => other.request === command?.name).length;
  const { outgoing, topic, key, value } = causedCommandOf(job, [number], command, input, options);
  const hasBearer = outgoing.bearer !== '';
  if (hasBearer && job.handler.durable && job.env.settings.followUpSecret === '') {
    throw new Error(
      'a follow-up with a bearer waits in PostgreSQL, and must be sealed there: set BEHEST_FOLLOW_UP_SECRET',
    );
  }
  followUpListeners.get(job.env.broker)?.({ id: outgoing.id, command, options, sender: job.command.request });
  const isDelayed = options.delayMs !== undefined || options.runAt !== undefined;
  return { id: outgoing.id, isDelayed, request: outgoing.request, topic, key, value, hasBearer };
}

/** The follow-up whose id a step has returned, as `(input, ctx) => ctx.send(…)` does without meaning to. */
export function followUpNamed(followUps: readonly FollowUp[], returned: unknown): FollowUp | undefined {
  return typeof returned === 'string' ? followUps.find(({ id }) => id === returned) : undefined;
}

/** Resolves when the broker has them all, in order. A lost session's are withdrawn if they have not left. */
export async function publishFollowUps({ env, reservation }: Job, followUps: readonly FollowUp[]): Promise<void> {
  if (followUps.length === 0) return;
  const bearer = followUps.every(({ hasBearer }) => hasBearer) ? '' : await env.credential.get(reservation.session);
  const records = await Promise.all(
    followUps.map(async ({ topic, key, value }) => ({
      topic,
      key: await key,
      value: withBearer(value, bearer),
      headers: [],
    })),
  );
  await Promise.all(records.map((record) => publishTraced(env.broker, record, reservation.session)));
}
