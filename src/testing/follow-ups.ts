// The follow-ups that leave a test service, and which of them production would dead-letter whatever its state.

import type { OutgoingRecord } from '../broker/port.js';
import { parseJson } from '../codec/json/json.js';
import { type Command, checkData, checkOptions } from '../definition/command.js';
import type { FollowUpOptions } from '../definition/dispatch.js';
import type { Service } from '../definition/service.js';
import { describeErrors } from '../definition/validation.js';
import type { QueuedFollowUp } from '../pipeline/attempt/follow-ups.js';
import { formatAddress, hasDefaultParts, isAddressedTo } from '../protocol/address.js';
import type { Envelope } from '../protocol/envelope.js';
import { Mask } from '../protocol/mask.js';
import { CANCEL_REQUEST } from '../protocol/own-names.js';
import { readEnvelope } from '../protocol/read-envelope.js';
import { fail } from './assertions.js';

export interface SentFollowUp {
  readonly envelope: Envelope;
  readonly topic: string;
  /** The definition that `ctx.send` was given, if it was given one. */
  readonly command: Command | undefined;
  readonly options: FollowUpOptions;
  /** The request that sent it. */
  readonly sender: string;
}

function envelopeIn({ value }: OutgoingRecord): Envelope | undefined {
  try {
    return readEnvelope(parseJson(String(value)), 0);
  } catch {
    // A reply, an event or an Avro record.
    return undefined;
  }
}

async function whyInvalid(command: Command, { data, meta_data }: Envelope): Promise<string | undefined> {
  const mask = new Mask(command.spec, data);
  try {
    const checked = [await checkData(command, structuredClone(data)), await checkOptions(command, meta_data.options)];
    const errors = checked.flatMap((one) => (one.ok ? [] : one.errors));
    return errors.length > 0
      ? describeErrors(errors.map((error) => ({ ...error, detail: mask.text(error.detail) })))
      : undefined;
  } catch {
    // A schema that throws may need a server that only production has.
    return undefined;
  }
}

export class FollowUps {
  readonly #service: Service;
  readonly #topics: readonly string[];
  /** By id. Only those of an attempt that succeeds are published. */
  readonly #queued = new Map<string, QueuedFollowUp>();
  readonly #sent = new Map<string, SentFollowUp>();
  readonly #deadAsInvalid = new Set<string>();
  #checked = 0;

  /** `topics` are those that the service reads. */
  constructor(service: Service, topics: readonly string[]) {
    this.#service = service;
    this.#topics = topics;
  }

  noteQueued(followUp: QueuedFollowUp): void {
    this.#queued.set(followUp.id, followUp);
  }

  notePublished(record: OutgoingRecord): void {
    const envelope = this.#queued.size > 0 ? envelopeIn(record) : undefined;
    const queued = envelope && this.#queued.get(envelope.id);
    if (!queued) return;
    const { id, command, options, sender } = queued;
    if (record.headers.some(([name, value]) => name === 'behest-reason' && value === 'InvalidField'))
      this.#deadAsInvalid.add(id);
    if (!this.#sent.has(id))
      this.#sent.set(id, { envelope, topic: record.topic, command: command.spec && command, options, sender });
  }

  /** In the order in which they left. */
  causedBy(id: string): SentFollowUp[] {
    return [...this.#sent.values()].filter(({ envelope }) => envelope.causation_id === id);
  }

  /** Fails on those that have left since the last check. */
  async check(): Promise<void> {
    const unchecked = [...this.#sent.values()].slice(this.#checked);
    this.#checked = this.#sent.size;
    const faults: string[] = [];
    for (const followUp of unchecked) {
      const fault = await this.#faultOf(followUp);
      if (fault)
        faults.push(
          `the follow-up ${followUp.envelope.request} of ${followUp.sender} would be dead-lettered: ${fault}`,
        );
    }
    if (faults.length > 0) fail(faults.join('\n'));
  }

  async #faultOf({ envelope, topic, command }: SentFollowUp): Promise<string | undefined> {
    const { identity, handlers, spec } = this.#service;
    const { id, request, reactor, reply_to: replyTo } = envelope;
    if (request === CANCEL_REQUEST) return undefined;
    const isRead = this.#topics.includes(topic);
    const isOwn = isRead && (!reactor || isAddressedTo(reactor, identity));
    // A service with a purpose, version, zone or bucket of its own has other topics in production.
    if (reactor && isRead && !isOwn && spec.foreign !== 'skip' && hasDefaultParts(identity))
      return `it goes to this service's topic, but is addressed to ${formatAddress(reactor)}. Give it that service's topic`;
    const handler = isOwn ? handlers.get(request) : undefined;
    if (isOwn && !handler)
      return "nothing handles it. Add its handler to the service, or name another service in ctx.send's option to";
    // With a reply topic, a refusal is an answer. Middleware may mend an input, or turn its refusal into a result.
    if (replyTo || (handler && handler.middleware.length > 0 && !this.#deadAsInvalid.has(id))) return undefined;
    const definition = handler?.command ?? command;
    const invalid = definition && (await whyInvalid(definition, envelope));
    return invalid && `its input is invalid (${invalid})`;
  }
}
