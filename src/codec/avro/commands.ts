import type { DecodedRecord } from '../decoded-record.js';
import { delayedByHeader } from '../headers/run-at.js';
import { answeredByHeaders } from '../headers/senders.js';
import { Contract } from './contract.js';
import type { Decoder } from './decoder.js';
import type { AvroRecord } from './frame.js';
import { schemaIdOf } from './frame.js';
import { readAvroCommand, unreadable } from './read-command.js';
import { Registry } from './registry.js';
import { SchemaRefused } from './registry-api.js';
import { RegistryWaits } from './registry-waits.js';
import { AvroReplies } from './replies.js';
import type { AvroService, RegistryWaiter } from './service.js';

type Contracts = Readonly<Record<'input' | 'result', Contract>>;

const withHeaders = (record: AvroRecord, decoded: DecodedRecord): DecodedRecord =>
  delayedByHeader(record.headers, answeredByHeaders(record, decoded));

/** Reads one service's Avro commands, each with the form of its reply. */
export class AvroCommands {
  readonly #service: AvroService;
  readonly #registry: Registry | TypeError;
  readonly #waits: RegistryWaits;
  readonly #replies: AvroReplies;
  readonly #contracts = new Map<string, Contracts>();

  constructor(service: AvroService) {
    const { registry, registerSchemas, log } = service;
    this.#service = service;
    this.#registry = registry instanceof TypeError ? registry : new Registry(registry, registerSchemas);
    this.#waits = new RegistryWaits(service.outage);
    this.#replies = new AvroReplies(service.identity, this.#waits, log);
  }

  get problems(): string[] {
    return this.#waits.problems;
  }

  checkGivenSchemas(): void {
    for (const request of this.#service.withOwnSchemas) this.#contractsOf(request);
  }

  read(record: AvroRecord, waiter: RegistryWaiter): DecodedRecord | Promise<DecodedRecord> {
    const read = this.#read(record, waiter);
    return read instanceof Promise ? read.then((reading) => withHeaders(record, reading)) : withHeaders(record, read);
  }

  close(): void {
    if (this.#registry instanceof Registry) this.#registry.api.close();
  }

  #read(record: AvroRecord, waiter: RegistryWaiter): DecodedRecord | Promise<DecodedRecord> {
    const registry = this.#registry;
    if (registry instanceof TypeError)
      return { command: unreadable(`the record looks like Avro or Protobuf, and ${registry.message}`) };
    const id = schemaIdOf(record.value);
    const known = registry.knownDecoder(id);
    if (known) return this.#decode(record, known, registry, waiter);
    return this.#waits
      .beforeRunning(waiter, () => registry.decoder(id))
      .then(
        (decoder) => this.#decode(record, decoder, registry, waiter),
        (error: unknown) =>
          error instanceof SchemaRefused ? { command: unreadable(error.message) } : Promise.reject(error),
      );
  }

  #decode(record: AvroRecord, decoder: Decoder, registry: Registry, waiter: RegistryWaiter): DecodedRecord {
    const command = readAvroCommand(record, decoder, this.#service.limits, this.#inputOf);
    const result = 'errors' in command ? undefined : this.#contractsOf(command.request)?.result;
    return { command, form: (answer) => this.#replies.write(answer, result, registry, waiter) };
  }

  readonly #inputOf = (request: string): Contract | undefined => this.#contractsOf(request)?.input;

  #contractsOf(request: string): Contracts | undefined {
    const known = this.#contracts.get(request);
    if (known) return known;
    const declared = this.#service.declared(request);
    if (!declared) return undefined;
    const contract = (side: keyof Contracts): Contract =>
      new Contract(this.#service.identity, request, side, declared[side]);
    const contracts = { input: contract('input'), result: contract('result') };
    const { encoder } = contracts.result;
    if (encoder instanceof TypeError && declared.hasResult)
      this.#service.log.warn({ request, cause: encoder.message }, 'Avro replies hold this result as JSON');
    this.#contracts.set(request, contracts);
    return contracts;
  }
}
