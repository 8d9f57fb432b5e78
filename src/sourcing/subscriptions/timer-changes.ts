import { MAX_DELAY_MS } from '../../definition/compose.js';
import { expect, expectWhole } from '../../definition/expect.js';
import type { ProcessContext } from '../../definition/process-manager.js';
import { MAX_NAME_BYTES, type Timer } from '../../event-store/port.js';
import { isStorableName } from '../event-coding.js';

/** What a timer counts from. It is not the time of day, so that an event gives the same timers however late it is handled. */
export interface TimerStart {
  /** The time of the event, or the time for which the timer was set that is firing. */
  readonly time: number;
  /** Of the event. */
  readonly position: number;
}

function expectName(name: string): void {
  expect(isStorableName(name), "a timer's name", `text of 1 to ${MAX_NAME_BYTES} bytes`, name);
}

/** An instance's timers while one event or timer is handled. Nothing is changed until they are saved with its state. */
export class TimerChanges implements Pick<ProcessContext, 'startTimer' | 'cancelTimer'> {
  /** In the order in which they fire. Undefined for an instance that has never had any. */
  timers: readonly Timer[] | undefined;
  readonly #start: TimerStart;
  readonly #canFire: boolean;

  constructor(timers: readonly Timer[] | undefined, start: TimerStart, canFire: boolean) {
    this.timers = timers;
    this.#start = start;
    this.#canFire = canFire;
  }

  readonly startTimer = (name: string, ms: number): void => {
    if (!this.#canFire) throw new TypeError('ctx.startTimer needs a timedOut function: add one to the process manager');
    this.cancelTimer(name);
    expectWhole(`the time of the timer ${name}`, ms, 0, MAX_DELAY_MS);
    // A timer that started itself again for the same moment would fire for ever.
    const timer = { name, due: this.#start.time + Math.max(ms, 1), position: this.#start.position };
    this.timers = [...(this.timers ?? []), timer].sort((one, other) => one.due - other.due);
  };

  readonly cancelTimer = (name: string): void => {
    expectName(name);
    this.timers = this.timers?.filter((timer) => timer.name !== name);
  };
}
