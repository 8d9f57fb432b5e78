import { type Header, Undeliverable } from '../broker/port.js';
import { UNDELIVERABLE_REPLY, wantsOnlyItsReply } from '../pipeline/dead-letters.js';
import type { Letter } from './letter.js';
import { type PlannedSend, planReplay, type ReplayPermissions, type ReplayPlan, refuse, skip } from './replay-plan.js';
import type { ServiceConnections } from './service-connections.js';

/** With these a worker answers from the stored outcome, and runs nothing even if that has just expired. */
const ONLY_ITS_REPLY: readonly Header[] = [
  ['behest-reason', UNDELIVERABLE_REPLY],
  ['behest-attempts', '1'],
];

/**
 * One pass over dead letters. The id is reopened here, with the operator's access to Redis and PostgreSQL, and the
 * record is then sent as it first came. Nothing in a record can make a worker reopen an outcome.
 */
export class Replay {
  readonly #connections: ServiceConnections;
  readonly #permissions: ReplayPermissions;
  /** A command that was delivered twice has two dead letters. This has the place of the one that is sent. */
  readonly #sent = new Map<string, string>();
  readonly #agreed: ReadonlySet<string> | undefined;

  /** `agreed` has the places that the operator was asked about, if there was a question. No other is sent. */
  constructor(connections: ServiceConnections, permissions: ReplayPermissions, agreed?: ReadonlySet<string>) {
    this.#agreed = agreed;
    this.#connections = connections;
    this.#permissions = permissions;
  }

  /** What `carryOut` would do with each. */
  async plan(letters: readonly Letter[]): Promise<ReplayPlan[]> {
    const plans = await Promise.all(letters.map((letter) => planReplay(this.#connections, letter, this.#permissions)));
    return letters.map(({ place, original }, at) => {
      const plan = plans[at] as ReplayPlan;
      if ('why' in plan) return plan;
      // Each delivery may want its reply in a place of its own.
      const name = plan.entry.idDigest + (plan.action === 'reply' ? ` ${original.partition}:${original.offset}` : '');
      const first = this.#sent.get(name);
      if (first !== undefined) return skip('Duplicate', `it is the same command as ${first}`);
      if (this.#agreed?.has(place) === false)
        return refuse('NotAsked', 'it could not be sent when you were asked: try again');
      this.#sent.set(name, place);
      return plan;
    });
  }

  /** Gives what was done with each. Records are sent in the order of `letters`. */
  async carryOut(letters: readonly Letter[]): Promise<ReplayPlan[]> {
    const planned = await this.plan(letters);
    const plans = await Promise.all(letters.map((letter, at) => this.#reopen(letter, planned[at] as ReplayPlan)));
    const [admin, broker] = await Promise.all([this.#connections.brokerAdmin(), this.#connections.broker()]);
    const topics = [...new Set(letters.map(({ original }) => original.topic))];
    const states = await Promise.all(topics.map((topic) => admin.partitions(topic)));
    const idHeaders = await Promise.all(letters.map((letter) => this.#idHeaders(letter)));
    const send = async (at: number, plan: PlannedSend): Promise<ReplayPlan> => {
      const { original } = letters[at] as Letter;
      const { topic, key, value } = original;
      const marks = plan.action === 'reply' && !wantsOnlyItsReply(original) ? ONLY_ITS_REPLY : [];
      const state = states[topics.indexOf(topic)];
      // Its sender may choose partitions in another way than Behest does. A follow-up that never left has none.
      const exists = typeof state === 'number' && original.partition >= 0 && original.partition < state;
      const partition = exists ? original.partition : undefined;
      try {
        await broker.publish({
          topic,
          partition,
          key,
          value,
          headers: [...original.headers, ...(idHeaders[at] ?? []), ...marks],
        });
        return plan;
      } catch (error) {
        if (!(error instanceof Undeliverable)) throw error;
        return refuse('NotSent', `${error.message}: mend that, and replay it again`);
      }
    };
    return Promise.all(plans.map((plan, at) => ('why' in plan ? plan : send(at, plan))));
  }

  /** A bare record may take its id from its offset, and would be another command at a new one. */
  async #idHeaders({ original, id }: Letter): Promise<Header[]> {
    const moved = await this.#connections.read({ ...original, offset: original.offset + 1 });
    return id === undefined || !moved || 'errors' in moved || moved.id === id ? [] : [['id', id]];
  }

  async #reopen(letter: Letter, first: ReplayPlan): Promise<ReplayPlan> {
    const ledgerAdmin = await this.#connections.ledgerAdmin();
    for (let plan = first; ; plan = await planReplay(this.#connections, letter, this.#permissions)) {
      if ('why' in plan) return plan;
      if (plan.heldBy && (await ledgerAdmin.parts.sessions.lives(plan.heldBy)))
        return skip('Running', 'a worker has it now');
      if (!plan.reopen) return plan;
      const result = await ledgerAdmin.reopen(plan.entry, plan.reopen.snapshot, plan.reopen.mayHaveRun);
      if (result === 'reopened') return plan;
      if (result === 'held') return refuse('StillRunning', 'its last run has not ended yet: try again shortly');
    }
  }
}
