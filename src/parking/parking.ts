import { type Broker, Undeliverable } from '../broker/port.js';
import type { Handler } from '../definition/handler.js';
import type { Ledger } from '../ledger/ledger.js';
import { type ParkedId, supersedes } from '../ledger/parked-ids.js';
import type { ParkedMark, Waiter } from '../ledger/records.js';
import type { Clock } from '../ledger/sorted-sets.js';
import { topicOf } from '../protocol/topics.js';
import type { WorkerSettings } from '../settings/worker.js';
import { entryNamed, requestDigest } from './entry.js';
import { Gates } from './gates/gates.js';
import { indexKey, LOSSES, timeOfLoss } from './index-layout.js';
import { Notes } from './notes.js';
import { ParkedIndex, type ParkingStores, wake } from './parked-index.js';
import { ParkedPartition, type PartitionOwner } from './parked-partition.js';
import { parkingPartitionOf } from './record.js';

export function parkingStoresOf(
  broker: ParkingStores['broker'],
  sets: ParkingStores['sets'],
  { namespace, maxHeaders, maxBatchBytes }: WorkerSettings,
): ParkingStores {
  return { broker, sets, namespace, parkingTopic: topicOf(namespace, 'parked'), limits: { maxHeaders, maxBatchBytes } };
}

/** A worker's parking: whether it can park, and the partitions whose parked commands it owns. */
export class Parking {
  readonly stores: ParkingStores;
  readonly clock: Clock;
  readonly notes: Notes;
  readonly gates: Gates;
  /** Why nothing new is parked, if nothing is. What is parked already may still be worked off. */
  whyNot: string | undefined = 'the worker is starting';
  readonly #broker: Broker;
  readonly #ledger: Ledger;
  readonly #settings: WorkerSettings;
  readonly #requests: ReadonlyMap<string, string>;
  readonly #owned = new Map<string, ParkedPartition>();
  readonly #said = new Set<string>();
  readonly #closing = new AbortController();
  #redisProblem: string | undefined;
  #partitions = 0;
  #checking: Promise<void> | undefined;

  constructor(broker: Broker, ledger: Ledger, settings: WorkerSettings, handlers: ReadonlyMap<string, Handler>) {
    this.stores = parkingStoresOf(broker, ledger.store.sets, settings);
    this.clock = ledger.store.clock;
    const { namespace, log } = settings;
    this.notes = new Notes({ broker, sets: this.stores.sets, namespace, log, clock: this.clock });
    this.gates = new Gates(handlers, ledger, settings);
    this.#broker = broker;
    this.#ledger = ledger;
    this.#settings = settings;
    this.#requests = new Map([...handlers.keys()].map((request) => [requestDigest(request), request]));
  }

  /** Whether it can read what is parked. */
  get usable(): boolean {
    return this.#partitions > 0;
  }

  async open(): Promise<void> {
    this.#redisProblem = await this.stores.sets.whyUnusable(indexKey(this.stores.namespace, 'probe'));
    await this.check();
    if (this.usable) void this.notes.maintain(this.#closing.signal);
    await this.gates.open(() => (this.usable ? this.notes : undefined));
  }

  close(): void {
    this.#closing.abort();
    this.gates.close();
  }

  /** Looks at the parking topic again, and makes or grows it if it may. */
  check(): Promise<void> {
    this.#checking ??= this.#check().finally(() => {
      this.#checking = undefined;
    });
    return this.#checking;
  }

  /** Undefined if that partition has nowhere to park. It is not yet open. */
  async partition(topic: string, partition: number, owner: PartitionOwner): Promise<ParkedPartition | undefined> {
    await this.#checking;
    if (this.usable && parkingPartitionOf(partition) >= this.#partitions) await this.check();
    if (parkingPartitionOf(partition) >= this.#partitions) return undefined;
    // After a loss of Redis, pauses and cancellations must be back before any command starts.
    await this.notes.catchUp();
    const { maxWaitMs, log } = this.#settings;
    const parts = {
      clock: this.clock,
      gate: this.gates,
      requests: this.#requests,
      ids: this.#ledger.parked,
      maxWaitMs,
      log,
    };
    const parked = new ParkedPartition(new ParkedIndex(this.stores, topic, partition), owner, parts);
    const { name } = parked.log.index;
    this.#owned.set(name, parked);
    parked.log.lost.addEventListener('abort', () => this.#owned.get(name) === parked && this.#owned.delete(name));
    return parked;
  }

  /** Brings a parked command back, whichever worker owns it. */
  async wake(entry: Pick<Waiter, 'index' | 'name'>, time = Math.floor(this.clock.now())): Promise<void> {
    await wake(this.stores, entry, time);
    this.#owned.get(entry.index)?.lines.lookNow();
  }

  /** Frees the id of a command that has come back and ends without an outcome, so that it can be sent again. */
  async unmark({ idDigest, parked }: ParkedId): Promise<void> {
    await this.#unmarkIf(idDigest, async (mark) => supersedes(parked, mark));
  }

  /** Frees an id whose command was parked on a topic that has been deleted since. True if it did. */
  unmarkIfLost(idDigest: string): Promise<boolean> {
    const { sets, namespace } = this.stores;
    return this.#unmarkIf(idDigest, async ({ index, name }) => {
      const [[loss] = []] = (await sets.call(indexKey(namespace, index), { read: [{ ...LOSSES, limit: 1 }] })).read;
      return loss !== undefined && entryNamed(name, 0).parkedAt < timeOfLoss(loss);
    });
  }

  /** A gate may have opened. */
  lookNow(): void {
    for (const { lines } of this.#owned.values()) lines.lookNow();
  }

  /** For the test kit: whether any parked command of this worker's could come back now. */
  async hasDue(): Promise<boolean> {
    const putOff = (): string =>
      [...this.#requests.values()].map((name) => this.gates.of(name).outage.linesPutOff).join();
    const before = putOff();
    const answers = await Promise.all([...this.#owned.values()].map((parked) => parked.hasDue()));
    return answers.includes(true) || putOff() !== before;
  }

  /** Kafka has refused this worker the parking topic. */
  refused(cause: string): void {
    this.whyNot = `${cause}: give the workers the ACLs Read and Write on ${this.stores.parkingTopic}`;
    this.#say(this.whyNot);
  }

  /** A partition had to be given up. Its next owner must not fail in the same way for ever. */
  recover(error: unknown): void {
    if (!(error instanceof Undeliverable)) return;
    if (error.reason === 'missing') {
      // It rejects only when the broker is closed.
      this.check().catch(() => {});
    } else {
      this.#partitions = 0;
      this.refused(error.message);
    }
  }

  async #unmarkIf(idDigest: string, isVoid: (mark: ParkedMark) => Promise<boolean>): Promise<boolean> {
    let removed: ParkedMark | undefined;
    await this.#ledger.parked.change(idDigest, async (record) => {
      if (record?.state !== 'reserved' || !record.parked || record.token || !(await isVoid(record.parked)))
        return undefined;
      removed = record.parked;
      return { ...record, parked: undefined };
    });
    await Promise.all((removed?.waiters ?? []).map((waiter) => this.wake(waiter)));
    return removed !== undefined;
  }

  async #check(): Promise<void> {
    const { parking, topics } = this.#settings;
    const { partitions, problem } = this.#redisProblem
      ? { partitions: 0, problem: this.#redisProblem }
      : await this.#broker.ensureCompactedTopic(this.stores.parkingTopic, topics, parking === 'on');
    this.#partitions = partitions;
    this.whyNot = parking === 'off' ? 'BEHEST_PARKING is off' : problem;
    if (problem && parking === 'on') this.#say(problem);
  }

  #say(cause: string): void {
    if (this.#said.has(cause)) return;
    this.#said.add(cause);
    this.#settings.log.warn({ cause }, 'commands cannot be parked: they wait in memory, and a delayed one is refused');
  }
}
