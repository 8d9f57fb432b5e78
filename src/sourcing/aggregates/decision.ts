import type { Locks } from '../../async/locks.js';
import { stringifyExact } from '../../codec/json/json.js';
import type { Decider } from '../../definition/decider.js';
import type { DomainEvent } from '../../definition/event.js';
import { reject } from '../../definition/reject.js';
import { type Commit, type Committed, type EventStore, MAX_NAME_BYTES, type NewEvent } from '../../event-store/port.js';
import type { Attempt } from '../../pipeline/attempt/attempt.js';
import type { PendingChange } from '../../pipeline/effects.js';
import type { Job } from '../../pipeline/job.js';
import type { Envelope } from '../../protocol/envelope.js';
import { isObject } from '../../protocol/json-value.js';
import { refusal } from '../../protocol/rejection.js';
import { RUN_AT_SPELLINGS } from '../../protocol/run-at.js';
import { quote } from '../../protocol/text.js';
import { withoutBearer } from '../../telemetry/cause.js';
import { lifecycles } from '../../telemetry/lifecycle.js';
import { asRead, encodeEvent, isStorableName } from '../event-coding.js';
import { TRACE_MEMBER, withTrace } from '../stored-trace.js';
import type { ConsistencyWaits } from '../subscriptions/consistency.js';
import type { ConflictBackoff } from './conflicts.js';
import { frozenState } from './freeze.js';
import { type Instance, type InstanceRef, type Instances, instanceRefOf } from './instances.js';

export interface DecisionParts {
  readonly store: EventStore;
  readonly instances: Instances;
  readonly locks: Locks;
  readonly conflicts: ConflictBackoff;
  readonly consistency: ConsistencyWaits;
}

/** What is in `meta_data` for Behest's own use, and not the sender's. */
const OWN_METADATA = new Set(['created_at', 'consistency', 'returning', 'options', TRACE_MEMBER, ...RUN_AT_SPELLINGS]);

function scrubbed(value: unknown, command: Envelope): unknown {
  if (typeof value === 'string') return withoutBearer(value, command);
  if (Array.isArray(value)) return value.map((item) => scrubbed(item, command));
  if (!isObject(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([name, item]) => [withoutBearer(name, command), scrubbed(item, command)]),
  );
}

function metadataOf({ command }: Job): string {
  const entries = Object.entries(command.meta_data).filter(([name]) => !OWN_METADATA.has(name));
  return entries.length === 0 ? '{}' : stringifyExact(scrubbed(Object.fromEntries(entries), command));
}

/** One command's events for one instance, which it has locked until they are committed. */
class Decision implements PendingChange {
  readonly broken = false;
  before: Instance | undefined;
  after: Instance | undefined;
  events: readonly DomainEvent[] = [];
  encoded: readonly NewEvent[] = [];
  evicts = false;
  readonly #parts: DecisionParts;
  readonly #job: Job;
  readonly #target: InstanceRef;
  #locked = true;
  #confirmed = false;

  constructor(parts: DecisionParts, job: Job, target: InstanceRef) {
    this.#parts = parts;
    this.#job = job;
    this.#target = target;
  }

  present(result: unknown): unknown {
    const { state, version } = this.after ?? this.before ?? {};
    switch (this.#job.command.meta_data.returning) {
      case 'nothing':
        return null;
      case 'version':
        return { version };
      case 'state':
        return state;
      case 'all':
        return { result: result ?? null, version, state, events: this.events };
      default:
        return result;
    }
  }

  async commit(commit: Commit, keep: boolean): Promise<Committed> {
    const { store, instances, conflicts, consistency } = this.#parts;
    const { before } = this;
    if (!before) return store.commit(commit);
    const { command, env } = this.#job;
    const after = keep ? this.after : undefined;
    const committed = await store.commit({
      id: commit.id,
      token: commit.token,
      record: commit.record,
      lifeMs: commit.lifeMs,
      outbox: commit.outbox,
      append: {
        tenant: this.#target.tenant,
        stream: this.#target.stream,
        expected: before.version,
        follows: before.eventId,
        events: after ? this.encoded : [],
        metadata: after ? withTrace(metadataOf(this.#job)) : '{}',
        correlationId: command.correlation_id,
        causationId: command.id,
        time: env.settings.now(),
      },
    });
    if (committed.state === 'conflict') env.observer.meter?.conflicts.add('version');
    this.#confirmed = committed.state === 'committed';
    if (this.#confirmed) consistency.noteCommitted(command);
    if (this.#confirmed && after) instances.advance(this.#target, before, after, this.evicts);
    if (committed.state === 'conflict') await conflicts.pauseAfter(this.#target);
    else conflicts.forget(this.#target);
    return committed;
  }

  discard(): void {
    this.after = undefined;
    this.events = [];
  }

  abandon(): void {
    if (!this.#locked) return;
    this.#locked = false;
    if (this.before && !this.#confirmed) this.#parts.instances.markBehind(this.#target, this.before);
    this.#parts.locks.release(this.#target.key);
  }
}

function checkExistence({ aggregate, spec }: Decider, id: string, { version }: Instance): void {
  const { name } = aggregate;
  if (spec.instance === 'new' && version > 0)
    throw reject(`${name}_already_exists`, `the ${name} ${quote(id)} already exists`);
  if (spec.instance === 'existing' && version === 0)
    throw reject(`${name}_not_found`, `the ${name} ${quote(id)} does not exist`);
}

/** lock → load → decide → check the events → evolve */
async function loadAndDecide(
  parts: DecisionParts,
  attempt: Attempt,
  decider: Decider,
  input: unknown,
): Promise<unknown> {
  const { instances, locks } = parts;
  const { aggregate, spec } = decider;
  const { job } = attempt;
  const owner = `the aggregate ${aggregate.name}`;
  const id = spec.id(input);
  if (typeof id !== 'string' || id === '')
    throw new TypeError(`id must give text that is not empty, but gave ${quote(id)}`);
  const target = instanceRefOf(aggregate, job.tenant, id);
  if (!isStorableName(target.stream) || (job.tenant !== '' && !isStorableName(job.tenant))) {
    throw refusal('TooLarge', `the name of the stream or the tenant is past the limit of ${MAX_NAME_BYTES} bytes`);
  }

  const locked = locks.acquire(target.key);
  if (locked) await attempt.offTheClock(() => locked);
  const decision = new Decision(parts, job, target);
  if (attempt.ended) decision.abandon();
  attempt.throwIfEnded();
  attempt.change = decision;
  const before =
    instances.known(target, spec.instance === 'new') ?? (await attempt.offTheClock(() => instances.load(target)));
  attempt.throwIfEnded();
  decision.before = before;
  checkExistence(decider, id, before);

  const decided = (await spec.decide(input, before.state, attempt.context)) ?? [];
  const encoded: NewEvent[] = [];
  const events: DomainEvent[] = [];
  let { state } = before;
  for (const given of Array.isArray(decided) ? decided : [decided]) {
    const stored = await encodeEvent(given, instances.typesOf(aggregate), owner, job.env.settings.maxResultBytes);
    // Evolved from what is stored, so that the cached state is the one that a reload gives.
    const event = asRead(stored, instances.typesOf(aggregate));
    state = aggregate.spec.evolve(state, event);
    if (state === undefined) throw new TypeError(`evolve of ${owner} gave no state for the event ${event.type}`);
    encoded.push(stored);
    events.push(event);
  }
  const after = {
    state: frozenState(state, owner),
    version: before.version + events.length,
    eventId: encoded.at(-1)?.id ?? before.eventId,
  };
  const result = spec.result ? spec.result(state, input) : null;
  const evicts = events.some((event) => aggregate.spec.evictAfter?.(event));
  Object.assign(decision, { after, encoded, events, evicts });
  return result;
}

/** The run step of an aggregate's handler. Gives the result. */
export function decide(parts: DecisionParts, attempt: Attempt, decider: Decider, input: unknown): Promise<unknown> {
  const { env, command } = attempt.job;
  return lifecycles.aggregate.around(
    () => ({
      group: env.settings.namespace,
      aggregate: decider.aggregate.name,
      operation: 'decide',
      request: command.request,
      commandId: command.id,
      correlationId: command.correlation_id,
    }),
    () => loadAndDecide(parts, attempt, decider, input),
    () => ({ events: attempt.change instanceof Decision ? attempt.change.events.length : 0 }),
  );
}
