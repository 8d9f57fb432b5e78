import { whyUnreadable } from '../../../codec/avro/compatibility.js';
import { Contract, GENERAL_REPLY, subjectOf } from '../../../codec/avro/contract.js';
import type { Encoder } from '../../../codec/avro/encoder.js';
import type { Registry } from '../../../codec/avro/registry.js';
import { SchemaRefused } from '../../../codec/avro/registry-api.js';
import { declaredData } from '../../../definition/declared-data.js';
import type { Service } from '../../../definition/service.js';
import { quote } from '../../../protocol/text.js';
import { readWorkerSettings } from '../../../settings/worker.js';
import { complain } from '../../output/print.js';

export interface Selection {
  readonly request?: readonly string[];
  readonly topic?: readonly string[];
  readonly replyTopic?: readonly string[];
}

interface Schema {
  readonly side: 'input' | 'result';
  readonly encoder: Encoder;
}

export interface Subject extends Schema {
  readonly name: string;
  readonly topic: string;
}

export interface Finding {
  readonly subject: string;
  readonly status: 'new' | 'unchanged' | 'compatible' | 'incompatible' | 'registered';
  readonly id?: number;
  readonly detail?: string;
}

/** The schemas of a service's commands and replies. Throws for a command that has none. */
export function schemasOf({ identity, handlers }: Service, { request: only }: Selection): Schema[] {
  const schemas: Schema[] = [];
  const requests = new Map<string, string>();
  for (const request of new Set(only ?? handlers.keys())) {
    const command = handlers.get(request)?.command;
    if (!command)
      throw new Error(`the service has no command ${quote(request)}. It has: ${[...handlers.keys()].join(', ')}`);
    for (const side of ['input', 'result'] as const) {
      const { encoder } = new Contract(identity, request, side, declaredData(command, side));
      if (encoder instanceof TypeError) {
        if (side === 'input') throw new Error(`${encoder.message}, or choose other commands with --request`);
        if (command.spec.result) complain(`${encoder.message}. Until then, its replies hold the result as JSON`);
        continue;
      }
      const { name } = encoder.shape;
      if (requests.has(name))
        throw new Error(`the commands ${requests.get(name)} and ${request} are both ${name} in Avro: rename one`);
      requests.set(name, request);
      schemas.push({ side, encoder });
    }
  }
  return [...schemas, { side: 'result', encoder: GENERAL_REPLY }];
}

export function subjectsOf(service: Service, selection: Selection): Subject[] {
  const topics = {
    input: selection.topic ?? readWorkerSettings(service.identity, service.options ?? {}).topics,
    result: selection.replyTopic ?? [],
  };
  return schemasOf(service, selection).flatMap((schema) =>
    topics[schema.side].map((topic) => ({ ...schema, topic, name: subjectOf(topic, schema.encoder.shape.name) })),
  );
}

function unlessMissing(error: unknown): undefined {
  if (error instanceof SchemaRefused && error.missing) return undefined;
  throw error;
}

/**
 * A registry may be set to let anything in, so its answer is not the only one: a worker must read the commands that
 * senders write today, and those senders must read its replies.
 */
export async function examine(
  { name: subject, side, encoder }: Subject,
  registry: Registry,
  force: boolean,
): Promise<Finding> {
  const newest = await registry.newest(subject).catch(unlessMissing);
  if (!newest) return { subject, status: 'new' };
  const id = await registry.api.idOf(subject, encoder.text, false).catch(unlessMissing);
  if (id === newest.id) return { subject, status: 'unchanged', id };
  const own = { schema: encoder.schema, references: [] };
  const fault = force ? undefined : side === 'input' ? whyUnreadable(own, newest) : whyUnreadable(newest, own);
  const incompatible = (detail: string): Finding => ({ subject, status: 'incompatible', detail });
  const who =
    side === 'input' ? `it cannot read version ${newest.version}` : `version ${newest.version} cannot read it`;
  if (fault !== undefined) return incompatible(`${who}: ${fault}`);
  if (id !== undefined) return { subject, status: 'unchanged', id };
  if (await registry.api.accepts(subject, encoder.text)) return { subject, status: 'compatible' };
  return incompatible("the registry's rule of compatibility for this subject refuses it");
}
