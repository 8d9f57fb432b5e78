import { type Service, startWorker, type Worker, type WorkerOptions } from 'behest';
import type { Broker, Cancellation, Feed, GroupMember, GroupOptions, OutgoingRecord } from '../../src/broker/port.js';
import type { LedgerStore } from '../../src/ledger/port.js';
import { type Scheduler, sleep } from './scheduler.js';

export const SESSION_MS = 1000;

/** The chance of each fault at each step. A step comes before and after every call on a port, and inside each handler. */
export interface FaultRates {
  readonly crash: number;
  /** The process stands still, for up to three session timeouts. */
  readonly freeze: number;
  /** A clean stop, which may run out of time. */
  readonly stop: number;
  /** Its partitions are taken away and given out again. */
  readonly rebalance: number;
  /** The call has had its effect, and is made again. */
  readonly lostAnswer: number;
}

/** What all hosts share. */
export interface HostDependencies {
  readonly scheduler: Scheduler;
  readonly broker: Broker;
  readonly store: LedgerStore;
  /** Whether the fault strikes now. */
  strikes(fault: keyof FaultRates): boolean;
  onCommit(partition: number, offset: number): void;
  onGone(): void;
}

/**
 * One life of a worker's process. It wraps the shared ports, so that each call can be late or repeated, and the worker
 * can die before or after it. A dead worker's code goes on in this process, but nothing that it does is seen again.
 */
export class Host {
  readonly name: string;
  dead = false;
  /** It died, stood still or was stopped, so it may have lost its session with commands unfinished. */
  troubled = false;
  worker: Worker | undefined;
  readonly #dependencies: HostDependencies;
  readonly #endings: AbortController[] = [];
  /** By partition of the parking topic, the last record on its way there. */
  readonly #publishing = new Map<number, Promise<unknown>>();
  #frozen: Promise<void> | undefined;
  #stopping = false;
  #group: GroupOptions | undefined;
  #member: GroupMember | undefined;

  constructor(name: string, dependencies: HostDependencies) {
    this.name = name;
    this.#dependencies = dependencies;
  }

  async start(service: Service, options: WorkerOptions): Promise<void> {
    const backend = { kind: 'memory', broker: this.#broker(), store: this.#store() } as const;
    this.worker = await startWorker(service, { ...options, backend, sessionTimeoutMs: SESSION_MS });
  }

  /** A moment at which time passes and anything may happen. It never ends on a dead host. */
  async step(): Promise<void> {
    const dependencies = this.#dependencies;
    await dependencies.scheduler.delay();
    while (this.#frozen) await this.#frozen;
    if (this.dead) return new Promise(() => {});
    if (dependencies.strikes('crash')) this.#die();
    else if (dependencies.strikes('freeze')) this.#freeze();
    else if (dependencies.strikes('stop')) this.#stop();
    else if (dependencies.strikes('rebalance')) this.#member?.rewind();
    if (this.dead || this.#frozen) await this.step();
  }

  #die(): void {
    if (this.dead) return;
    this.dead = this.troubled = true;
    void sleep(this.#dependencies.scheduler.below(2 * SESSION_MS)).then(() => this.#member?.close());
    this.#dependencies.onGone();
  }

  #stop(): void {
    if (this.#stopping || !this.worker) return;
    this.#stopping = this.troubled = true;
    void this.worker.stop().then(() => this.#die());
  }

  /** Kafka gives up on it at some moment of a long pause, and it joins again when it wakes. */
  #freeze(): void {
    const { scheduler, broker } = this.#dependencies;
    this.troubled = true;
    this.#frozen = (async () => {
      await sleep(scheduler.below(1.5 * SESSION_MS));
      const evicted = scheduler.chance(0.7) && !this.#stopping ? this.#member : undefined;
      await evicted?.close();
      await sleep(scheduler.below(1.5 * SESSION_MS));
      if (evicted && this.#group && !this.dead) this.#member = await broker.join(this.#group);
      this.#frozen = undefined;
    })();
  }

  async #call<Answer>(call: () => Promise<Answer>): Promise<Answer> {
    for (;;) {
      await this.step();
      const answer = await call();
      await this.step();
      if (!this.#dependencies.strikes('lostAnswer')) return answer;
    }
  }

  #store(): LedgerStore {
    const { store } = this.#dependencies;
    return {
      reachable: true,
      connect: async () => {},
      sets: {
        whyUnusable: (key) => store.sets.whyUnusable(key),
        call: (key, call) => this.#call(() => store.sets.call(key, call)),
      },
      clock: store.clock,
      swap: (swaps) => this.#call(() => store.swap(swaps)),
      beat: (beat) => this.#call(() => store.beat(beat)),
      claims: (calls) => this.#call(() => store.claims(calls)),
      close: async () => {},
    };
  }

  /** Kafka keeps the order of one producer's records in a partition, and parking relies on that. */
  #publish(record: OutgoingRecord, cancellation?: Cancellation): Promise<void> {
    const publish = () => this.#call(() => this.#dependencies.broker.publish(record, cancellation));
    if (record.partition === undefined) return publish();
    const publishing = (this.#publishing.get(record.partition) ?? Promise.resolve()).then(publish);
    this.#publishing.set(
      record.partition,
      publishing.catch(() => {}),
    );
    return publishing;
  }

  #broker(): Broker {
    const { broker } = this.#dependencies;
    return {
      connect: async () => {},
      ensureTopic: async () => {},
      ensureCompactedTopic: (...all) => broker.ensureCompactedTopic(...all),
      read: (place, offset, bytes, limits) => {
        const few = this.#dependencies.scheduler.chance(0.3);
        return this.#call(() => broker.read(place, offset, few ? 1 : bytes, limits));
      },
      publish: (record, cancellation) => this.#publish(record, cancellation),
      publishAll: (records, onPublished) => {
        for (const [place, record] of records.entries())
          void this.#call(() => broker.publish(record)).then(() => onPublished(place));
      },
      tail: (options) => broker.tail(options),
      close: async () => {},
      join: async (options) => {
        while (this.#frozen) await this.#frozen;
        if (this.dead) return new Promise(() => {});
        this.#group = { ...options, onFeed: (feed) => options.onFeed(this.#feed(feed)) };
        this.#member = await broker.join(this.#group);
        return {
          inGroup: true,
          alone: false,
          allSeeParked: true,
          lags: async () => [],
          rewind: () => this.#letGo()?.rewind(),
          close: async () => {
            this.#group = undefined;
            await this.#letGo()?.close();
          },
        };
      },
    };
  }

  /** A worker knows at once of the feeds that it ends itself. */
  #letGo(): GroupMember | undefined {
    for (const ending of this.#endings.splice(0)) ending.abort();
    return this.#member;
  }

  /** As with Kafka, a commit is late, and a worker hears that a partition has gone only after its next owner has it. */
  #feed(feed: Feed): Feed {
    const ending = new AbortController();
    this.#endings.push(ending);
    feed.ended.addEventListener('abort', () => void this.step().then(() => ending.abort()));
    let finished = -1;
    return {
      topic: feed.topic,
      partition: feed.partition,
      ended: ending.signal,
      get position() {
        return feed.position;
      },
      ready: async () => {
        await feed.ready();
        await this.step();
      },
      take: (count, bytes) => feed.take(1 + this.#dependencies.scheduler.below(count), bytes),
      finish: (offset) => {
        if (this.dead || offset === finished) return;
        finished = offset;
        this.#dependencies.onCommit(feed.partition, offset);
        void this.step().then(() => feed.finish(finished));
      },
    };
  }
}
