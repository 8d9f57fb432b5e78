import { andThen } from '../../async/awaitable.js';
import type { Locks } from '../../async/locks.js';
import { stringifyExact } from '../../codec/json/json.js';
import type { AnyAggregate, Decider } from '../../definition/decider.js';
import type { DomainEvent } from '../../definition/event.js';
import { reject } from '../../definition/reject.js';
import type { Awaitable } from '../../definition/validation.js';
import { type Commit, type Committed, type EventStore, MAX_NAME_BYTES, type NewEvent } from '../../event-store/port.js';
import type { Attempt } from '../../pipeline/attempt/attempt.js';
import { followUpNamed } from '../../pipeline/attempt/follow-ups.js';
import type { PendingChange } from '../../pipeline/effects.js';
import type { Job } from '../../pipeline/job.js';
import type { Envelope } from '../../protocol/envelope.js';
import { isObject } from '../../protocol/json-value.js';
import { SIGNATURE } from '../../protocol/own-names.js';
import { refusal } from '../../protocol/rejection.js';
import { RUN_AT_SPELLINGS } from '../../protocol/run-at.js';
import { quote } from '../../protocol/text.js';
import { withoutBearer } from '../../telemetry/cause.js';
import { lifecycles } from '../../telemetry/lifecycle.js';
import { asRead, type EventTypes, encodeEvent, isStorableName } from '../event-coding.js';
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
const OWN_METADATA = new Set([
  'created_at',
  'consistency',
  'returning',
  'options',
  TRACE_MEMBER,
  SIGNATURE,
  ...RUN_AT_SPELLINGS,
]);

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

  commit(commit: Commit, keep: boolean): Promise<Committed> {
    const { store } = this.#parts;
    const { before } = this;
    if (!before) return store.commit(commit);
    const { command, env } = this.#job;
    const after = keep ? this.after : undefined;
    const committing = store.commit({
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
    return committing.then((committed) => this.#learnFrom(committed, before, after));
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

  #learnFrom(committed: Committed, before: Instance, after: Instance | undefined): Awaitable<Committed> {
    const { instances, conflicts, consistency } = this.#parts;
    const { command, origin, env } = this.#job;
    this.#confirmed = committed.state === 'committed';
    if (committed.state === 'conflict') {
      env.observer.meter?.conflicts.add('version');
      return conflicts.pauseAfter(this.#target).then(() => committed);
    }
    // Only a sender that waits for the events asks whether they are stored.
    if (this.#confirmed && (origin || command.meta_data.consistency)) consistency.noteCommitted(command);
    if (this.#confirmed && after) instances.advance(this.#target, before, after, this.evicts);
    conflicts.forget(this.#target);
    return committed;
  }
}

function checkExistence({ aggregate, spec }: Decider, id: string, { version }: Instance): void {
  const { name } = aggregate;
  if (spec.instance === 'new' && version > 0)
    throw reject(`${name}_already_exists`, `the ${name} ${quote(id)} already exists`);
  if (spec.instance === 'existing' && version === 0)
    throw reject(`${name}_not_found`, `the ${name} ${quote(id)} does not exist`);
}

const ownerOf = ({ name }: AnyAggregate): string => `the aggregate ${name}`;

/** One after the other, from the first that `done` lacks. */
function encodeAll(
  given: readonly DomainEvent[],
  encode: (event: DomainEvent) => Awaitable<NewEvent>,
  done: NewEvent[] = [],
): Awaitable<NewEvent[]> {
  while (done.length < given.length) {
    const next = encode(given[done.length] as DomainEvent);
    if (next instanceof Promise) {
      return next.then((later) => {
        done.push(later);
        return encodeAll(given, encode, done);
      });
    }
    done.push(next);
  }
  return done;
}

/** From the events as they are stored, so that the cached state is the one that a reload gives. */
function evolve(decision: Decision, aggregate: AnyAggregate, types: EventTypes, encoded: readonly NewEvent[]): unknown {
  const before = decision.before as Instance;
  const events = encoded.map((stored) => asRead(stored, types));
  let { state } = before;
  for (const event of events) {
    state = aggregate.spec.evolve(state, event);
    if (state === undefined)
      throw new TypeError(`evolve of ${ownerOf(aggregate)} gave no state for the event ${event.type}`);
  }
  decision.after = {
    state: frozenState(state, ownerOf(aggregate)),
    version: before.version + events.length,
    eventId: encoded.at(-1)?.id ?? before.eventId,
  };
  decision.encoded = encoded;
  decision.events = events;
  decision.evicts = events.some((event) => aggregate.spec.evictAfter?.(event));
  return state;
}

/** lock → load → decide → check the events → evolve. Only a step that has to wait costs a promise. */
function loadAndDecide(parts: DecisionParts, attempt: Attempt, decider: Decider, input: unknown): unknown {
  const { instances, locks } = parts;
  const { aggregate, spec } = decider;
  const { job } = attempt;
  const id = spec.id(input);
  if (typeof id !== 'string' || id === '')
    throw new TypeError(`id must give text that is not empty, but gave ${quote(id)}`);
  const target = instanceRefOf(aggregate, job.tenant, id);
  if (!isStorableName(target.stream) || (job.tenant !== '' && !isStorableName(job.tenant))) {
    throw refusal('TooLarge', `the name of the stream or the tenant is past the limit of ${MAX_NAME_BYTES} bytes`);
  }
  const types = instances.typesOf(aggregate);
  const decision = new Decision(parts, job, target);

  const load = (): Awaitable<Instance> => {
    if (attempt.ended) decision.abandon();
    attempt.throwIfEnded();
    attempt.change = decision;
    return instances.known(target, spec.instance === 'new') ?? attempt.offTheClock(() => instances.load(target));
  };
  const ask = (before: Instance): ReturnType<typeof spec.decide> => {
    attempt.throwIfEnded();
    decision.before = before;
    checkExistence(decider, id, before);
    return spec.decide(input, before.state, attempt.context);
  };
  const encode = (event: DomainEvent): Awaitable<NewEvent> =>
    encodeEvent(event, types, ownerOf(aggregate), job.env.settings.maxResultBytes);

  const locked = locks.acquire(target.key);
  const loaded = locked ? attempt.offTheClock(() => locked).then(load) : load();
  const decided = andThen(loaded, ask);
  const encoded = andThen(decided, (given) =>
    encodeAll(
      Array.isArray(given) ? given : given == null || followUpNamed(attempt.followUps, given) ? [] : [given],
      encode,
    ),
  );
  return andThen(encoded, (all) => {
    const state = evolve(decision, aggregate, types, all);
    return spec.result ? spec.result(state, input) : null;
  });
}

/** The run step of an aggregate's handler. Gives the result, or a promise of it. */
export function decide(parts: DecisionParts, attempt: Attempt, decider: Decider, input: unknown): unknown {
  if (!lifecycles.aggregate.watched) return loadAndDecide(parts, attempt, decider, input);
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
    async () => loadAndDecide(parts, attempt, decider, input),
    () => ({ events: attempt.change instanceof Decision ? attempt.change.events.length : 0 }),
  );
}
