import { type Header, Undeliverable } from '../broker/port.js';
import { checkData, checkOptions } from '../definition/command.js';
import type { Envelope } from '../protocol/envelope.js';
import { Rejection, refusal } from '../protocol/rejection.js';
import { runAtOf } from '../protocol/run-at.js';
import { publishTraced } from '../telemetry/tracing.js';
import { copyOf } from './attempt/envelope-copy.js';
import type { Environment } from './environment.js';
import type { Identified } from './identify.js';
import { refused, stored, type Verdict } from './verdict.js';

/** A command that came in place, as it goes on the service's own topic. */
export interface CommandToQueue {
  readonly key: string | null;
  readonly value: Buffer | string;
  readonly headers: readonly Header[];
}

/** Throws a refusal if it is too large, and `Undeliverable` if the broker refuses it for another reason. */
export async function putOnTopic({ broker, settings }: Environment, record: CommandToQueue): Promise<void> {
  try {
    await publishTraced(broker, { ...record, topic: settings.topics[0] });
  } catch (error) {
    if (error instanceof Undeliverable && error.reason === 'too-large')
      throw refusal('TooLarge', 'the command is too large for the broker');
    throw error;
  }
}

/** Whether a command that came in place must wait for its time, which it can only do on the topic. */
export function isDelayed({ ledger }: Environment, command: Envelope): boolean {
  const runAt = runAtOf(command);
  return runAt !== undefined && runAt > ledger.store.clock.now();
}

/** Why a command cannot wait `ms` for its time, if it cannot. `obstacle` says why it cannot be parked. */
export function whyNotDelay(
  { maxDelayMs }: Environment['settings'],
  ms: number,
  obstacle: string | undefined,
): string | undefined {
  if (obstacle) return `the command is delayed, and cannot be parked: ${obstacle}`;
  if (ms <= maxDelayMs) return undefined;
  return `the command is delayed by ${Math.ceil(ms)} ms, past the limit of ${maxDelayMs} (maxDelayMs)`;
}

/**
 * Gives the verdict of a delayed command whose id has an outcome already, and throws the refusal of one that is
 * invalid. The caller in place would never hear of either from the topic.
 */
export async function judgeDelayed(
  { service, ledger, parking, settings }: Environment,
  command: Envelope,
  { entry, unauthenticated }: Identified,
): Promise<Verdict | undefined> {
  const known = ledger.reachable ? await ledger.outcomeOf(entry) : undefined;
  if (known?.state === 'finished') return stored(entry, known, known.position);
  if (known) return refused('IdConflict', 'the id was already used for another request, other data or another sender');
  if (unauthenticated) throw unauthenticated;
  const obstacle = whyNotDelay(settings, (runAtOf(command) ?? 0) - parking.clock.now(), parking.whyNot);
  if (obstacle) throw refusal('InvalidCommand', obstacle);
  const definition = service.handlers.get(command.request)?.command;
  if (!definition) return undefined;
  const checked = [
    await checkData(definition, copyOf(command.data)),
    await checkOptions(definition, copyOf(command.meta_data.options)),
  ];
  const [first, ...rest] = checked.flatMap((part) => (part.ok ? [] : part.errors));
  if (first) throw new Rejection([first, ...rest]);
  return undefined;
}
