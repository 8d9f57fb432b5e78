import { Redis } from 'ioredis';
import type { ServerName, Stack } from '../../scripts/stack/stack.js';
import type { Reply } from '../checker/history.js';
import { readReplies } from '../checker/read-topics.js';
import type { Dependency } from '../dependency.js';
import { REPLY_TOPIC, SESSION_TIMEOUT_MS } from '../deployment.js';
import type { Journal } from '../journal.js';
import type { PlannedCommand } from '../plan/load.js';
import type { Fault, FaultKind } from '../plan/plan.js';
import type { Fleet, Member } from './fleet.js';
import { PATIENCE_MS, type Patience } from './patience.js';
import type { Progress } from './progress.js';
import type { RedisProxy } from './redis-proxy.js';
import type { Sender } from './sender.js';
import type { Topics } from './topics.js';

export interface Rig {
  readonly stack: Stack;
  readonly fleet: Fleet;
  readonly dependency: Dependency;
  readonly proxy: RedisProxy;
  readonly sender: Sender;
  readonly topics: Topics;
  readonly progress: Progress;
  readonly journal: Journal;
  readonly patience: Patience;
}

/** Faults overlap, except those that need the same server. */
const SERVER_OF: Partial<Record<FaultKind, ServerName | 'dependency'>> = {
  'kill-kafka': 'kafka',
  'add-partitions': 'kafka',
  'kill-redis': 'redis',
  'cut-redis': 'redis',
  'flush-redis': 'redis',
  'kill-postgres': 'postgres',
  'dependency-down': 'dependency',
};

/** Carries out faults. Each resolves when whatever it broke for a time is back. */
export class Faults {
  /** What each deleted reply topic held before it went. */
  readonly savedReplies = new Map<string, readonly Reply[]>();

  readonly #rig: Rig;
  readonly #report: (line: string) => void;
  readonly #last = new Map<string, Promise<void>>();
  #doomedTopics = 0;

  constructor(rig: Rig, report: (line: string) => void) {
    this.#rig = rig;
    this.#report = report;
  }

  inject(fault: Fault): Promise<void> {
    const carryOut = (): Promise<void> =>
      this.#carryOut(fault, (detail) => {
        this.#rig.journal.write({ type: 'fault', kind: fault.kind, detail });
        this.#report(`${fault.kind}: ${detail}`);
      });
    const server = SERVER_OF[fault.kind];
    if (!server) return carryOut();
    const done = this.#last.get(server)?.then(carryOut) ?? carryOut();
    this.#last.set(server, done);
    return done;
  }

  async #carryOut({ kind, lot, commands }: Fault, note: (detail: string) => void): Promise<void> {
    const { stack, fleet, dependency, sender, topics, journal, patience } = this.#rig;
    switch (kind) {
      case 'kill-worker':
        return this.#strike(lot, note, (victim) => fleet.kill(victim));

      case 'terminate-worker':
        return this.#strike(lot, note, (victim) => fleet.terminate(victim));

      case 'pause-worker':
        return this.#strike(lot, note, async (victim) => {
          fleet.pause(victim);
          await patience.sleep(SESSION_TIMEOUT_MS * (1.5 + 1.5 * lot));
          fleet.resume(victim);
        });

      case 'join-worker': {
        const joiner = fleet.grow();
        note(`worker ${joiner.worker}`);
        await patience.until('the new worker to start', () => joiner.state !== 'starting');
        await patience.sleep(1000 + 2000 * lot);
        return fleet.shrink(await patience.until('a worker to retire', () => fleet.ready[0]));
      }

      case 'kill-kafka':
        await stack.kill('kafka');
        note('restarting it');
        return stack.start('kafka');

      case 'kill-redis': {
        const awayMs = Math.round(2 * SESSION_TIMEOUT_MS * lot);
        journal.write({ type: 'redis-away' });
        await stack.kill('redis');
        note(`restarting it in ${awayMs} ms`);
        await patience.sleep(awayMs);
        await stack.start('redis');
        return journal.write({ type: 'redis-back' });
      }

      case 'cut-redis':
        return note(`${await this.#cutRedis(lot)} answers dropped`);

      case 'flush-redis':
        note(`${await this.#flushRedis()} keys lost`);
        // Duplicates, which only PostgreSQL can now tell from new commands.
        return sender.send(commands);

      case 'kill-postgres': {
        const awayMs = Math.round(2 * SESSION_TIMEOUT_MS * lot);
        await stack.kill('postgres');
        note(`restarting it in ${awayMs} ms`);
        await patience.sleep(awayMs);
        return stack.start('postgres');
      }

      case 'delete-reply-topic': {
        const topic = `${REPLY_TOPIC}.doomed-${++this.#doomedTopics}`;
        const [before, after] = [commands.slice(0, commands.length / 2), commands.slice(commands.length / 2)];
        await topics.create(topic, 1);
        await sender.send(before, topic);
        // A reply that went down with its topic could not be told from one that was never sent.
        this.savedReplies.set(topic, await this.#awaitReplies(topic, before));
        await topics.delete(topic);
        note(topic);
        await sender.send(after, topic);
        // Their outcomes must have been kept.
        return sender.send(after);
      }

      case 'add-partitions':
        return note(`now ${await topics.addPartitions(lot < 0.5 ? 1 : 2)}`);

      case 'dependency-down': {
        const downMs = Math.round(1500 + 2000 * lot);
        dependency.takeDown();
        note(`for ${downMs} ms`);
        await Promise.all([sender.send(commands), patience.sleep(downMs)]);
        return dependency.bringBack();
      }

      case 'slow-key':
        await sender.send(commands);
        return note(`${commands.length} commands of ${commands[0]?.order.key}`);

      case 'handler-throws':
      case 'handler-hangs':
      case 'handler-crashes':
        await sender.send(commands);
        return note(commands.map(({ id }) => id).join(', '));
    }
  }

  /** Chooses a worker that is in the middle of a handler, if there soon is one. */
  async #strike(lot: number, note: (detail: string) => void, blow: (victim: Member) => Promise<void>): Promise<void> {
    const { fleet, progress, patience } = this.#rig;
    const idleWillDoAt = Date.now() + 5000;
    const { done } = await patience.until('a worker to be ready', () => {
      const busy = progress.busyWorkers();
      const candidates = fleet.ready.filter(({ worker }) => busy.has(worker) || Date.now() > idleWillDoAt);
      const victim = candidates[Math.floor(lot * candidates.length)];
      if (!victim) return undefined;
      note(`worker ${victim.worker}`);
      // In the same turn as the choice, or another fault could choose this worker too.
      return { done: blow(victim) };
    });
    return done;
  }

  /** A committed offset does not show that a command has been answered, since it may be parked. */
  async #awaitReplies(topic: string, commands: readonly PlannedCommand[]): Promise<Reply[]> {
    const { stack, progress, patience } = this.#rig;
    const read = (): Promise<Reply[]> => patience.persist(`read ${topic}`, () => readReplies(stack.env(), topic));
    const isAnswered = async (): Promise<boolean> =>
      new Set((await read()).map(({ id }) => id)).size === commands.length;
    await progress.catchUp(0);
    await patience.within(PATIENCE_MS, isAnswered, 1000);
    return read();
  }

  /** Gives the number of keys that there were. */
  async #flushRedis(): Promise<number> {
    const redis = new Redis(this.#rig.stack.env().REDIS_URL);
    try {
      const [keys] = await Promise.all([redis.dbsize(), redis.flushall()]);
      return keys;
    } finally {
      redis.disconnect();
    }
  }

  async #cutRedis(lot: number): Promise<number> {
    const { proxy, journal, patience } = this.#rig;
    const wanted = 3 + Math.floor(6 * lot);
    let [answers, cuts] = [0, 0];
    journal.write({ type: 'redis-away' });
    proxy.shouldCut = () => cuts < wanted && ++answers % 4 === 0 && ++cuts > 0;
    await patience.until('answers from Redis to drop', () => cuts === wanted);
    journal.write({ type: 'redis-back' });
    return cuts;
  }
}
