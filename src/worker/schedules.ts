import { Alarm } from '../async/alarm.js';
import { backoff, endsWithin, sharedAbortController } from '../async/time.js';
import { compose, keyOf } from '../definition/compose.js';
import { expectTenants, type Schedule } from '../definition/schedule.js';
import { noteProgress, progressOf } from '../parking/schedule-notes.js';
import type { Environment } from '../pipeline/environment.js';
import { putOnTopic } from '../pipeline/put-on-topic.js';
import { scheduleCommandId } from '../protocol/own-names.js';
import { causeOf } from '../telemetry/cause.js';

/** How long the other workers leave a slot to the one that has taken it. */
const TURN_MS = 5000;
const LOOK_AGAIN_MS = 500;
/** The note may have been lost with its topic, or moved back by a worker that stood still. */
const LONGEST_SLEEP_MS = 60_000;
const ANSWER_MS = 30_000;
const TENANTS_AT_ONCE = 100;

/** A function of the user's that never ends must not silence its schedule for good. */
async function inTime<Result>(name: string, work: () => Result): Promise<Awaited<Result>> {
  const answer = (async () => work())();
  if (!(await endsWithin(ANSWER_MS, answer))) throw new Error(`${name} did not answer within ${ANSWER_MS} ms`);
  return await answer;
}

/**
 * Sends one schedule's commands. Every worker runs this. A slot's command has one id, so it counts once however often
 * it is sent, and the turn in Redis only spares the duplicates.
 */
export class ScheduleRunner {
  /** Why the slot that is due could not be sent, if it could not. */
  failure: string | undefined;
  readonly schedule: Schedule;
  readonly #env: Environment;
  readonly #alarm = new Alarm();
  #doneUntil = -Infinity;
  /** The slot whose turn this worker has had, and the tenants that have their command for it. */
  #sending: { readonly slot: number; readonly sent: Set<string | undefined> } | undefined;

  constructor(env: Environment, schedule: Schedule) {
    this.#env = env;
    this.schedule = schedule;
  }

  get isDue(): boolean {
    return this.schedule.slots.after(this.#doneUntil) <= this.#env.parking.clock.now();
  }

  /** Reads how far the schedule has come. One that is new starts from now. */
  async look(): Promise<void> {
    const { notes, clock } = this.#env.parking;
    const progress = await progressOf(notes, this.schedule);
    const first = this.#doneUntil === -Infinity ? Math.floor(clock.now()) : this.#doneUntil;
    this.#doneUntil = Math.max(this.#doneUntil, progress?.doneUntil ?? first);
    if (progress?.doneUntil !== this.#doneUntil)
      await noteProgress(notes, this.schedule, { ...progress, doneUntil: this.#doneUntil });
  }

  /** Until `stopping` aborts. It never rejects. */
  async run(stopping: AbortSignal): Promise<void> {
    const { parking, settings } = this.#env;
    const forget = parking.clock.onJump(() => {
      this.failure = undefined;
      this.#alarm.ring();
    });
    stopping.addEventListener('abort', () => this.#alarm.ring());
    for (let failures = 0; !stopping.aborted; ) {
      let ms: number;
      try {
        ms = await this.#sendDue(stopping);
        failures = 0;
        this.failure = undefined;
      } catch (error) {
        if (stopping.aborted) break;
        ms = backoff(++failures, 1000, LONGEST_SLEEP_MS);
        this.failure = causeOf(error);
        const fields = { schedule: this.schedule.name, cause: this.failure };
        settings.log.error(fields, 'a schedule could not send its command: it will try again');
      }
      await this.#alarm.sleep(Math.max(1, Math.min(ms, LONGEST_SLEEP_MS)));
    }
    forget();
  }

  /** Gives the time until it should be called again. */
  async #sendDue(stopping: AbortSignal): Promise<number> {
    const { ledger, parking, settings } = this.#env;
    const { name, slots } = this.schedule;
    await this.look();
    const slot = slots.lastBetween(this.#doneUntil, parking.clock.now());
    if (slot !== undefined) {
      if (this.#sending?.slot !== slot) {
        if (!(await ledger.takeTurn(scheduleCommandId(name, slot), TURN_MS))) return LOOK_AGAIN_MS;
        this.#sending = { slot, sent: new Set() };
        const first = slots.after(this.#doneUntil);
        if (first < slot) {
          const fields = { schedule: name, from: new Date(first), slot: new Date(slot) };
          settings.log.warn(fields, 'a schedule has missed slots, and sends only the last');
        }
      }
      await this.#send(slot, this.#sending.sent, stopping);
      await noteProgress(parking.notes, this.schedule, { doneUntil: slot, lastSlot: slot });
      this.#doneUntil = slot;
    }
    return slots.after(this.#doneUntil) - parking.clock.now();
  }

  /** One tenant's failure keeps no other from its command. */
  async #send(slot: number, sent: Set<string | undefined>, stopping: AbortSignal): Promise<void> {
    const { tenants } = this.schedule.spec;
    const named = typeof tenants === 'function' ? await inTime('tenants', tenants) : tenants;
    if (tenants !== undefined) expectTenants('what tenants gives', named);
    const waiting = [...new Set<string | undefined>(named ?? [undefined])]
      .filter((tenant) => !sent.has(tenant))
      .values();
    const errors: unknown[] = [];
    const sendEach = async (): Promise<void> => {
      for (const tenant of waiting) {
        await this.#sendFor(tenant, slot, stopping).then(
          () => sent.add(tenant),
          (error: unknown) => errors.push(error),
        );
      }
    };
    await Promise.all(Array.from({ length: Math.min(TENANTS_AT_ONCE, named?.length ?? 1) }, sendEach));
    if (errors.length > 0) throw errors[0];
  }

  async #sendFor(tenant: string | undefined, slot: number, stopping: AbortSignal): Promise<void> {
    stopping.throwIfAborted();
    const env = this.#env;
    const { identity } = env.service;
    const { name, spec } = this.schedule;
    const input = (await inTime('input', () => spec.input?.(new Date(slot), tenant))) ?? {};
    const options = { id: scheduleCommandId(name, slot), bearer: await env.credential.get(stopping) };
    // Any worker of the group may get it, whatever its version.
    const to = { ...identity, purpose: '*', version: '*', zone: '*', bucket: '*' };
    const outgoing = compose(spec.command, input, options, { from: identity, to, replyTopic: undefined });
    const value = await env.signatures.sign(outgoing, env.settings.now(), { schedule: name, tenant });
    await putOnTopic(env, { key: await keyOf(spec.command, input, undefined), value, headers: [] });
  }
}

/** A worker's schedules. */
export class Schedules {
  readonly runners: readonly ScheduleRunner[];
  readonly #env: Environment;
  readonly #stopping = sharedAbortController();
  #running: Promise<unknown> | undefined;

  constructor(env: Environment) {
    this.#env = env;
    this.runners = (env.service.spec.schedules ?? []).flat().map((schedule) => new ScheduleRunner(env, schedule));
  }

  /** Throws if there are schedules, and nowhere to keep their last slots. */
  async start(): Promise<void> {
    const { parking } = this.#env;
    if (this.runners.length === 0) return;
    if (!parking.usable) throw new Error(`the service has schedules, which need the parking topic: ${parking.whyNot}`);
    await parking.notes.catchUp();
    await Promise.all(this.runners.map((runner) => runner.look()));
    this.#running = Promise.all(this.runners.map((runner) => runner.run(this.#stopping.signal)));
  }

  /** Starts no more slots, and resolves when those under way are sent. */
  async drain(): Promise<void> {
    this.#stopping.abort();
    await this.#running;
  }
}
