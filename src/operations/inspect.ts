import { endsWithin } from '../async/time.js';
import type { EventHeading } from '../event-store/admin-port.js';
import { isPlaceholder } from '../ledger/records.js';
import { entryNamed, requestDigest } from '../parking/entry.js';
import { derivedCommandId } from '../pipeline/attempt/follow-ups.js';
import { hasCause } from '../pipeline/dead-letters.js';
import { normalizeId } from '../protocol/command-id.js';
import { REDACTED } from '../protocol/issues.js';
import type { Mask } from '../protocol/mask.js';
import { tenantIn } from '../sourcing/tenant.js';
import { withoutBearers } from './bearers.js';
import { type CommandRecord, CommandSearch, type SearchOptions } from './command-search.js';
import { type CommandStatus, commandStatusOf, lastReplyTo, recordOf, uncommitted } from './command-status.js';
import type { LetterSummary } from './letter-view.js';
import { maskOf } from './masking.js';
import type { Progress, ServiceConnections } from './service-connections.js';
import { timeText } from './time-text.js';

interface Link {
  readonly id: string;
  readonly tenant: string | undefined;
  /** Undefined where only the ledger knows the command. */
  readonly correlation_id: string | undefined;
  readonly causation_id: string | undefined;
}

export interface Delivery extends Pick<CommandRecord, 'topic' | 'partition' | 'offset'> {
  readonly time: string;
  /** Its request or data is not that of the id's outcome, so it gets a 409. */
  readonly conflict?: true;
}

export interface CommandReport extends Link, CommandStatus {
  readonly request: string | undefined;
  /** The subscription that dispatched it. */
  readonly sent_by: string | undefined;
  readonly deliveries: readonly Delivery[];
  readonly dead_letters: readonly LetterSummary[];
}

export interface EventReport extends Link, Pick<EventHeading, 'type' | 'stream' | 'version' | 'position'> {
  readonly time: string;
}

/** The tree is flat here: each part names its cause. */
export interface Inspection {
  readonly id: string;
  readonly commands: readonly CommandReport[];
  readonly events: readonly EventReport[];
  /** Some were left out, for the limit. */
  readonly limited: boolean;
  /** What could not be searched. */
  readonly problems: readonly string[];
}

/** What is known of a command before the ledger is asked. */
interface KnownCommand extends Link {
  readonly request?: string;
  sentBy?: string;
  readonly records: CommandRecord[];
  /** Nothing shows that it exists, unless the ledger knows it. */
  readonly guessed?: boolean;
}

const PARTIAL_MS = 400;

const keyOf = (tenant: string | undefined, id: string): string => JSON.stringify([tenant, normalizeId(id)]);

/** A result may repeat the data, and errors may have been stored before a field was marked. */
function masked({ result, errors, ...status }: CommandStatus, mask: Mask): CommandStatus {
  return {
    ...status,
    ...(result !== undefined && { result: mask.value(result) }),
    ...(errors && { errors: errors.map((error) => ({ ...error, detail: mask.text(error.detail) })) }),
  };
}

class Inspector {
  readonly #connections: ServiceConnections;
  readonly #search: SearchOptions;
  readonly #progress: Progress;
  readonly #found: CommandSearch;
  readonly #commands = new Map<string, KnownCommand>();

  constructor(connections: ServiceConnections, search: SearchOptions, progress: Progress) {
    this.#connections = connections;
    this.#search = search;
    this.#progress = progress;
    this.#found = new CommandSearch(connections, search, progress);
  }

  async inspect(onPartial?: (soFar: Inspection) => void): Promise<Inspection> {
    const gathering = this.#found.gather();
    let shown = -1;
    while (onPartial && !(await endsWithin(PARTIAL_MS, gathering))) {
      const count = this.#found.records.length + this.#found.events.length;
      if (count !== shown) onPartial(await this.#describe(false));
      shown = count;
    }
    await gathering;
    return this.#describe(true);
  }

  /** Until the search is `complete`, no reply topic is read, and the ledger's silence means nothing. */
  async #describe(complete: boolean): Promise<Inspection> {
    const { id, byKey } = this.#search;
    const found = this.#found;
    const events = found.events.toSorted((a, b) => a.position - b.position);
    this.#commands.clear();
    for (const record of found.records) {
      const { id, tenant, request, correlationId, causationId } = record;
      const link = { id, tenant, correlation_id: correlationId, causation_id: causationId };
      this.#remember({ ...link, request, records: [] }).records.push(record);
    }
    for (const event of events) await this.#findDispatched(event).catch(found.note);
    // These came by HTTP or in process, or their records are gone.
    for (const { tenant, causationId, correlationId } of events)
      this.#remember({ id: causationId, tenant, correlation_id: correlationId, causation_id: undefined, records: [] });
    const tenant = this.#connections.service.spec.tenant ? this.#search.tenant : '';
    if (tenant !== undefined && !byKey)
      this.#remember({ id, tenant, correlation_id: undefined, causation_id: undefined, records: [], guessed: true });

    const waiting = await uncommitted(this.#connections, found.records).catch(found.note);
    const commands = await Promise.all(
      [...this.#commands.values()].map((command) => this.#report(command, waiting || undefined, complete)),
    );
    // An aggregate's id comes from its command's data, which the search may not have come to, or no topic may have.
    const onRecord = new Set(found.records.map((record) => record.id));
    const shownStream = (stream: string): string =>
      found.records.reduce((text, { mask }) => mask?.text(text) ?? text, stream);
    const hasSensitive = !maskOf(this.#connections.service, { request: '', data: undefined }).isEmpty;
    const inspection: Inspection = {
      id,
      commands: commands.filter((command) => command !== undefined),
      events: events.map(({ id, type, tenant, stream, version, position, time, correlationId, causationId }) => ({
        ...{
          id,
          type,
          stream: hasSensitive && !(complete && onRecord.has(causationId ?? '')) ? REDACTED : shownStream(stream),
          version,
          position,
          tenant: tenant || undefined,
          time: timeText(time),
        },
        ...{ correlation_id: correlationId, causation_id: causationId },
      })),
      limited: found.limited,
      problems: [...found.problems],
    };
    return withoutBearers(inspection, [...found.bearers]);
  }

  /** The command that is known under that id, or else this one. */
  #remember(command: KnownCommand): KnownCommand {
    const key = keyOf(command.tenant, command.id);
    if (!this.#commands.has(key)) this.#commands.set(key, command);
    return this.#commands.get(key) ?? command;
  }

  /** A subscription dispatches in process, so no topic has its commands. But their ids follow from the event's. */
  async #findDispatched({ id: eventId, tenant, correlationId }: EventHeading): Promise<void> {
    const { service, settings } = this.#connections;
    const follow = async (sentBy: string, request: string): Promise<void> => {
      for (let number = 0; number < this.#search.limit; number++) {
        // The seed is that of `EventAttempt.dispatch`.
        const id = derivedCommandId([
          settings.followUpSecret,
          settings.namespace,
          tenant,
          sentBy,
          eventId,
          request,
          number,
        ]);
        const hasEvents = this.#found.events.some(({ causationId }) => causationId === id);
        if (!hasEvents && !(await recordOf(this.#connections, tenant, id))) return;
        const link = { id, tenant, correlation_id: correlationId, causation_id: eventId };
        this.#remember({ ...link, request, records: [] }).sentBy = sentBy;
      }
    };
    const senders = [...(service.sourced?.subscriptions.values() ?? [])].filter(
      ({ work }) => work.kind === 'process manager' || work.kind === 'event handler',
    );
    await Promise.all(
      senders.flatMap(({ name }) => [...service.handlers.keys()].map((request) => follow(name, request))),
    );
  }

  /** `waiting` is undefined if the group's offsets are not known. */
  async #report(
    command: KnownCommand,
    waiting: ReadonlySet<CommandRecord> | undefined,
    complete: boolean,
  ): Promise<CommandReport | undefined> {
    const { id, tenant, request, sentBy, records, guessed, ...link } = command;
    const connections = this.#connections;
    const delivered = records.filter(({ letter }) => !letter);
    const letters = records.flatMap(({ letter }) => letter ?? []);
    let status: CommandStatus = { state: 'unknown' };
    let fingerprint: string | undefined;
    let parkedRequest: string | undefined;
    try {
      const record = tenant === undefined ? undefined : await recordOf(connections, tenant, id);
      if (guessed && !record) return undefined;
      fingerprint = record && !isPlaceholder(record) ? record.fingerprint : undefined;
      // A command can be parked for longer than the command topic keeps its record.
      const digest = record?.state === 'reserved' && record.parked && entryNamed(record.parked.name, 0).request;
      parkedRequest = [...connections.service.handlers.keys()].find((name) => requestDigest(name) === digest);
      status = commandStatusOf(
        record,
        records.some((sent) => waiting?.has(sent)),
      );
      const [first] = delivered;
      if (status.state === 'unrecorded' && (tenant === undefined || !waiting || !complete))
        status = { state: 'unknown' };
      const isSought = complete && normalizeId(id) === normalizeId(this.#search.id);
      if (!record && first && status.state !== 'queued' && isSought)
        status = { ...status, ...(await lastReplyTo(connections, first, this.#progress, this.#search.signal)) };
    } catch (error) {
      this.#found.note(error);
      if (guessed) return undefined;
    }
    // Without a record the values are not known, and a result is masked by its fields' names alone.
    const masks =
      records.length > 0
        ? records.flatMap(({ mask }) => mask ?? [])
        : [maskOf(connections.service, { request: request ?? '', data: undefined })];
    const conflicts = (record: CommandRecord): boolean =>
      !!fingerprint && !!record.fingerprint && record.fingerprint !== fingerprint;
    return {
      id,
      request:
        records.find((record) => record.request !== undefined && !conflicts(record))?.request ??
        request ??
        parkedRequest,
      tenant: tenant || undefined,
      ...link,
      sent_by: sentBy,
      ...masks.reduce(masked, status),
      deliveries: delivered.map((record) => {
        const { topic, partition, offset, timestamp } = record;
        return { topic, partition, offset, time: timeText(timestamp), conflict: conflicts(record) || undefined };
      }),
      dead_letters: letters.some(hasCause) ? letters.filter(hasCause) : letters,
    };
  }
}

/**
 * What happened to the command with this id, and to all that it caused or that has it as its correlation id. By key, the
 * same for each command on the topics that has the key. A long search tells `onPartial` what it has found so far.
 */
export function inspect(
  connections: ServiceConnections,
  search: SearchOptions,
  progress: Progress,
  onPartial?: (soFar: Inspection) => void,
): Promise<Inspection> {
  if (search.tenant !== undefined) tenantIn(connections.service, search.tenant);
  return new Inspector(connections, search, progress).inspect(onPartial);
}
