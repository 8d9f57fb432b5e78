import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { ID_TAGS, Keys } from '../keys.js';
import type { Connection } from './connection.js';
import { SCRIPTS } from './scripts.js';

/** A stamp that Redis confirmed to one worker, on the first `marks` of the marks. */
export interface Receipt {
  readonly writer: string;
  readonly stamp: number;
  readonly marks: number;
}

/** What a worker adds as it checks: a new stamp, or the time at which it saw that keys have been evicted. */
export interface MarkUpdate {
  readonly writer: string;
  readonly stamp: number | undefined;
  readonly evicted: number | undefined;
}

export const newWriter = (): string => randomBytes(9).toString('base64url');

export const LOSS_REMEDY =
  'Import the unique values again, then run behest redis clear-loss: see "After losing Redis" in docs/guides/recovery.md';

/** As it is kept with the group's offsets. The 1 is the version of this form. */
export function noteOf({ writer, stamp, marks }: Receipt): string {
  return `behest-redis 1 ${writer} ${stamp} ${marks}`;
}

/** Any other text is passed over, since other programs may commit the group's offsets too. */
export function receiptsIn(notes: readonly string[]): Receipt[] {
  return notes.flatMap((note) => {
    const [, writer, stamp, marks] = /^behest-redis 1 ([\w-]{12}) (\d{1,15}) (\d+)$/.exec(note) ?? [];
    return writer === undefined ? [] : [{ writer, stamp: Number(stamp), marks: Number(marks) }];
  });
}

/** With 64 marks, each has its turn in 16 glances. A shard has many, so its loss is mostly seen at the first. */
const MARKS_PER_GLANCE = 4;

type Answer = readonly [lost: string, last: string];

/** Undefined while a stamp has reached only some of the marks. */
function lastReceiptIn(answers: readonly Answer[]): Receipt | undefined {
  const [last = '', other] = new Set(answers.map(([, stamp]) => stamp));
  const [writer = '', stamp] = last.split(' ');
  return stamp === undefined || other !== undefined
    ? undefined
    : { writer, stamp: Number(stamp), marks: answers.length };
}

function describe(answers: readonly Answer[]): string | undefined {
  const lost = answers.find(([found]) => found !== '')?.[0];
  if (lost === undefined) return undefined;
  const [stamp, cause] = lost.split(' ');
  const time = new Date(Number(stamp)).toISOString();
  const what = cause === 'evicted' ? `it evicted keys at ${time}` : `it lacks what it had confirmed at ${time}`;
  return `Redis has lost data (${what}), so commands may run again and unique values may be given out twice`;
}

/** The hashes that mark.lua describes. Each call gives the loss that stands, in words, if there is one. */
export class Marks {
  readonly #connection: Connection;
  readonly #keys: string[];
  /** What each mark said at the last check. */
  #checked: readonly Answer[] = [];
  #glances = 0;

  /** Shards lose their data one by one, so a `sharded` Redis has a mark beside each of the ids' hash tags. */
  constructor(connection: Connection, namespace: string, sharded: boolean) {
    const keys = new Keys(namespace);
    this.#connection = connection;
    this.#keys = Array.from(sharded ? ID_TAGS : ID_TAGS.slice(0, 1), (tag) => connection.keyPrefix + keys.mark(tag));
  }

  get count(): number {
    return this.#keys.length;
  }

  /** Records any loss that it finds, for all to see. `last` is the stamp that anyone wrote last. */
  async check(receipts: readonly Receipt[], update: MarkUpdate): Promise<{ loss?: string; last?: Receipt }> {
    const answers = await this.#ask('check', receipts, update);
    this.#checked = answers;
    return { loss: describe(answers), last: lastReceiptIn(answers) };
  }

  /** Whether the next few marks are as the last check left them. Every stamp goes to all, so any of them shows a new one. */
  async glance(receipts: readonly Receipt[]): Promise<boolean> {
    const from = (this.#glances++ * MARKS_PER_GLANCE) % this.count;
    const answers = await this.#ask('read', receipts, undefined, from, from + MARKS_PER_GLANCE);
    return isDeepStrictEqual(answers, this.#checked.slice(from, from + MARKS_PER_GLANCE));
  }

  /** Changes nothing. */
  read(receipts: readonly Receipt[]): Promise<string | undefined> {
    return this.#ask('read', receipts).then(describe);
  }

  /** Gives the loss that was cleared. */
  clear(): Promise<string | undefined> {
    return this.#ask('clear', []).then(describe);
  }

  #ask(
    action: string,
    receipts: readonly Receipt[],
    update?: MarkUpdate,
    from = 0,
    to = this.count,
  ): Promise<Answer[]> {
    const oldestFirst = receipts.toSorted((a, b) => a.stamp - b.stamp);
    const asking = this.#keys.slice(from, to).map((key, place) => {
      const stamps = oldestFirst
        .filter(({ marks }) => from + place < marks)
        .map(({ writer, stamp }) => [writer, stamp]);
      const ask = JSON.stringify({ action, known: Object.fromEntries(stamps), ...update });
      return this.#connection.run(SCRIPTS.mark, [key], [ask]);
    });
    return Promise.all(asking) as Promise<Answer[]>;
  }
}
