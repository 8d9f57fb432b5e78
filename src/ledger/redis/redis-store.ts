import { rememberLast } from '../../protocol/remember.js';
import { Keys } from '../keys.js';
import { type Beat, type ClaimCall, type LedgerStore, NOT_YET, type Swap, type Swapped } from '../port.js';
import { claimsByTag, swapByTag } from './by-tag.js';
import { ignoredParameters } from './client.js';
import { Connection, type ConnectionOptions } from './connection.js';
import { durabilityWarnings } from './durability.js';
import { LossWatch } from './loss-watch.js';
import { Marks, newWriter } from './marks.js';
import { type Capabilities, isOneKeyspace, probe } from './probe.js';
import { RedisClaims } from './redis-claims.js';
import { RedisClock } from './redis-clock.js';
import { RedisSets } from './redis-sets.js';
import { SCRIPTS } from './scripts.js';

export interface RedisOptions extends ConnectionOptions {
  /** `connect` checks that the ledger of this namespace can work there. */
  readonly namespace: string;
}

const isTake = (call: ClaimCall): call is ClaimCall & { op: 'take' } => call.op === 'take' && call.claims.length > 0;

const lifeText = rememberLast((lifeMs: number): string => String(lifeMs));

export class RedisStore implements LedgerStore {
  readonly sets: RedisSets;
  readonly clock: RedisClock;
  readonly #options: RedisOptions;
  readonly #connection: Connection;
  readonly #claims: RedisClaims;
  #capabilities: Capabilities = { oneTag: false, bulk: false };
  readonly #operator = newWriter();
  #mayAskInfo = false;
  #watch: LossWatch | undefined;

  constructor(options: RedisOptions) {
    this.#options = options;
    this.#connection = new Connection(options);
    this.sets = new RedisSets(this.#connection);
    // On a Cluster, all workers ask the server that times their sessions.
    const timeKey = this.#connection.keyPrefix + new Keys(options.namespace).sessions;
    this.clock = new RedisClock(async () => Number(await this.#connection.attempt(SCRIPTS.time, [timeKey], [])));
    this.#claims = new RedisClaims(
      (batch) => this.#connection.run(SCRIPTS.claims, batch.keys, batch.args(this.#bulk)),
      this.#connection.faults,
    );
  }

  get reachable(): boolean {
    return this.#connection.reachable;
  }

  get problems(): string[] {
    return this.#connection.problems;
  }

  get loss(): string | undefined {
    return this.#watch?.loss;
  }

  get note(): string {
    return this.#watch?.note ?? '';
  }

  get marks(): Marks {
    return new Marks(this.#connection, this.#options.namespace, this.#capabilities.oneTag);
  }

  async connect(): Promise<void> {
    const { namespace, cluster, url, log } = this.#options;
    await this.#connection.open(async () => {
      this.#capabilities = await probe(this.#connection, namespace, cluster !== undefined);
      await this.clock.set();
    });
    this.clock.follow(this.#connection.closed);
    const ignored = ignoredParameters(url);
    if (ignored.length > 0) log.warn({ ignored }, 'REDIS_URL has parameters that Behest does not use');
    if (!this.#capabilities.bulk) log.info('the user in REDIS_URL may not run MGET and MSET, so Redis has more work');
    // Some hosted services forbid INFO, and then nothing can be said.
    const infos = (await this.askPrimaries('INFO').catch(() => [])) as string[];
    this.#mayAskInfo = infos.length > 0;
    for (const warning of new Set(infos.flatMap(durabilityWarnings))) log.warn(warning);
  }

  async watch(notes: readonly string[]): Promise<void> {
    const { namespace, log } = this.#options;
    if (!this.#capabilities.oneTag && !(await isOneKeyspace(this, namespace))) {
      throw this.#connection.refusal(
        'keys that one script wrote were not found by the next',
        'it is a proxy that shards keys without checking them, so give REDIS_URL one server or a Cluster',
      );
    }
    this.#watch = new LossWatch(this.#connection, this.marks, notes, log);
    await this.#watch.start(this.#mayAskInfo);
  }

  /** Each primary's answer. It is asked once, and an outage is not waited out. */
  async askPrimaries(command: string, ...args: (string | number)[]): Promise<unknown[]> {
    return [...(await this.#connection.askPrimaries(command, ...args)).values()];
  }

  swap(swaps: readonly Swap[]): Promise<Swapped[]> {
    return this.#capabilities.oneTag ? swapByTag(swaps, (part) => this.#swap(part)) : this.#swap(swaps);
  }

  beat({ key, session, timeoutMs, action, retired }: Beat): Promise<string[]> {
    if (action === 'open' && retired !== '') this.#claims.forget(retired);
    const args = [session, String(timeoutMs), action, retired];
    return this.#connection.run(SCRIPTS.beat, [this.#connection.keyPrefix + key], args) as Promise<string[]>;
  }

  claims(calls: readonly ClaimCall[]): Promise<unknown[]> {
    const watch = this.#options.holdClaims ? this.#watch : undefined;
    return watch && calls.some(isTake) ? this.#claimUnlessLost(calls, watch) : this.#claim(calls);
  }

  async close(): Promise<void> {
    this.#connection.close();
  }

  get #bulk(): string {
    return this.#capabilities.bulk ? 'bulk' : '';
  }

  async #swap(swaps: readonly Swap[]): Promise<Swapped[]> {
    if (swaps.length === 0) return [];
    // Redis spends more on each argument than JSON does on each text. Lua's JSON refuses half a surrogate pair.
    const texts = new Array<string>(3 * swaps.length);
    for (let index = 0; index < swaps.length; index++) {
      const { expected, next, lifeMs, settles } = swaps[index] as Swap;
      texts[3 * index] = expected.toWellFormed();
      texts[3 * index + 1] = next.toWellFormed();
      texts[3 * index + 2] = lifeText(settles ? -lifeMs : lifeMs);
    }
    // Format 1 has the prefix on ids and sessions, but not on unique values.
    const { keyPrefix } = this.#connection;
    const keys = swaps.map(({ key }) => keyPrefix + key);
    const others = (await this.#connection.run(SCRIPTS.swap, keys, [JSON.stringify(texts), this.#bulk])) as unknown[];
    const results = swaps.map((): Swapped => true);
    for (let at = 0; at < others.length; at += 2) results[others[at] as number] = others[at + 1] as string;
    if (others.length < 2 * swaps.length) this.#watch?.wrote();
    return results;
  }

  async #claim(calls: readonly ClaimCall[]): Promise<unknown[]> {
    const run = (part: readonly ClaimCall[]): Promise<unknown[]> => this.#claims.run(part);
    const answers = await (this.#capabilities.oneTag ? claimsByTag(calls, run) : run(calls));
    if (calls.some(({ op }) => op !== 'find')) this.#watch?.wrote();
    // An operator's command ends too soon to watch. Running workers find its stamp, and remember it.
    if (!this.#watch && calls.some(({ op }) => op === 'add' || op === 'drop'))
      await this.marks.check([], { writer: this.#operator, stamp: Date.now(), evicted: undefined });
    return answers;
  }

  /** The check comes after the take, which may have waited out the very restart that emptied Redis. */
  async #claimUnlessLost(calls: readonly ClaimCall[], watch: LossWatch): Promise<unknown[]> {
    if (!watch.loss) {
      const answers = await this.#claim(calls);
      await watch.check();
      if (!watch.loss) return answers;
      // Their locks would keep an import out.
      await this.#claim(calls.filter(isTake).map(({ space, hold }) => ({ op: 'finish', space, hold, keep: false })));
      return calls.map((call, place) => (isTake(call) ? NOT_YET : answers[place]));
    }
    const others = (await this.#claim(calls.filter((call) => !isTake(call)))).values();
    return calls.map((call) => (isTake(call) ? NOT_YET : others.next().value));
  }
}
