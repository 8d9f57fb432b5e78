import { Batcher } from '../../async/batcher.js';
import { nextPeriod, sleep } from '../../async/time.js';
import type { Logger } from '../../telemetry/log.js';
import type { Connection } from './connection.js';
import { infoField } from './durability.js';
import { LOSS_REMEDY, type Marks, newWriter, noteOf, type Receipt, receiptsIn } from './marks.js';

const CHECK_MS = 1000;
const REPEAT_MS = 60_000;
/** The least time between two stamps. Writes that are lost before a stamp follows them go unnoticed. */
const STAMP_MS = { oneMark: 25, manyMarks: 250 };

/** One worker's watch for a Redis that has lost data. It stamps the marks after writes, and looks at them each second. */
export class LossWatch {
  /** The loss that stands, in words. */
  loss: string | undefined;
  /** The last receipt, to be kept outside Redis. */
  note = '';
  readonly #connection: Connection;
  readonly #marks: Marks;
  readonly #log: Logger;
  readonly #writer = newWriter();
  readonly #checks = new Batcher<void, void>(Infinity, () => this.#check());
  /** How many keys each primary has evicted. */
  readonly #evictions = new Map<string, number>();
  #receipts: readonly Receipt[];
  #stamp = 0;
  #hasWritten = true;
  #isStamping = false;
  #evictedAt: number | undefined;
  #loggedAt = -Infinity;

  /** `notes` are those of earlier workers. */
  constructor(connection: Connection, marks: Marks, notes: readonly string[], log: Logger) {
    this.#connection = connection;
    this.#marks = marks;
    this.#receipts = receiptsIn(notes);
    this.#log = log;
  }

  async start(mayAskInfo: boolean): Promise<void> {
    if (mayAskInfo) await this.#countEvictions();
    await this.check();
    // It rejects only when the connection is closed.
    this.#keepChecking(mayAskInfo).catch(() => {});
  }

  /** Afterwards, `loss` covers everything that was answered before this call. */
  check(): Promise<void> {
    return this.#checks.add();
  }

  wrote(): void {
    this.#hasWritten = true;
    if (!this.#isStamping) this.#keepStamping().catch(() => {});
  }

  async #keepStamping(): Promise<void> {
    this.#isStamping = true;
    while (this.#hasWritten) {
      await this.check();
      await sleep(this.#marks.count > 1 ? STAMP_MS.manyMarks : STAMP_MS.oneMark, this.#connection.closed);
    }
    this.#isStamping = false;
  }

  async #keepChecking(mayAskInfo: boolean): Promise<void> {
    for (;;) {
      await nextPeriod(CHECK_MS, this.#connection.closed);
      if (mayAskInfo) await this.#countEvictions();
      // A check is one call for each mark, which is too much for an idle worker on a Cluster.
      const mayGlance = this.#marks.count > 1 && !this.loss && this.#evictedAt === undefined;
      if (!mayGlance || !(await this.#marks.glance(this.#receipts))) await this.check();
    }
  }

  /** Eviction takes keys one by one, and seldom a mark. */
  async #countEvictions(): Promise<void> {
    // The check that follows reports an outage.
    for (const [address, info] of await this.#connection.askPrimaries('INFO', 'stats').catch(() => [])) {
      const count = Number(infoField(String(info), 'evicted_keys'));
      if (count > (this.#evictions.get(address) ?? Infinity)) this.#evictedAt = Date.now();
      this.#evictions.set(address, count);
    }
  }

  async #check(): Promise<never[]> {
    // An idle worker stamps nothing, so that going back over a time without writes is no loss.
    const stamp = this.#hasWritten ? Math.max(this.#stamp + 1, Date.now()) : undefined;
    const update = { writer: this.#writer, stamp, evicted: this.#evictedAt };
    this.#hasWritten = false;
    this.#evictedAt = undefined;
    const { loss, last } = await this.#marks.check(this.#receipts, update);
    this.#report(loss);
    this.#stamp = stamp ?? this.#stamp;
    // An idle worker remembers others' stamps, since it may be the only one that survives a loss.
    const receipt = stamp === undefined ? last : { writer: this.#writer, stamp, marks: this.#marks.count };
    if (receipt) {
      // Redis has recorded any loss by now, so the new receipt vouches for the older ones.
      this.#receipts = [receipt];
      this.note = noteOf(receipt);
    }
    return [];
  }

  #report(loss: string | undefined): void {
    if (loss && (!this.loss || performance.now() - this.#loggedAt > REPEAT_MS)) {
      this.#loggedAt = performance.now();
      this.#log.error(`${loss}. ${LOSS_REMEDY}`);
    } else if (this.loss && !loss) {
      this.#log.info("the loss of Redis's data has been cleared");
    }
    this.loss = loss;
  }
}
