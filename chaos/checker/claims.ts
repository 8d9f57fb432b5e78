import type { Case } from './cases.js';
import { groupBy } from './group.js';

/** A claim that succeeded. */
interface Win {
  readonly id: string;
  readonly owner: string;
  readonly value: string;
  readonly partition: number | undefined;
  /** Where its run starts in the journal. */
  readonly line: number;
  /** The value was the owner's, at least provisionally, from this time on. */
  readonly startedAt: number;
  /** The owner's old value was freed between these two times. */
  readonly endedAt: number;
  readonly answeredAt: number;
}

/** Nobody outside sees the moment at which a value is freed, so a hold has an earliest and a latest end. */
interface Hold extends Win {
  readonly surelyUntil: number;
  readonly perhapsUntil: number;
}

export type Holds = ReadonlyMap<string, readonly Hold[]>;

/** Who held each value and when, going by replies and runs alone. */
export function holdsOf(cases: readonly Case[]): Holds {
  const wins = cases.flatMap(({ id, order, records, replies: [reply], standing }): Win[] => {
    if (order.value === undefined || reply?.status !== 201 || !standing?.end) return [];
    const partition = records.find(({ delivery }) => delivery === standing.delivery)?.partition;
    const times = { startedAt: standing.start.time, endedAt: standing.end.time, answeredAt: reply.sentAt };
    return [{ id, owner: order.key, value: order.value.toLowerCase(), partition, line: standing.start.line, ...times }];
  });
  const holds = [...groupBy(wins, ({ owner }) => owner).values()].flatMap((own) =>
    own.map((win) => {
      const changes = own.filter(({ value }) => value !== win.value);
      const perhapsLater = changes.filter((change) => !precedes(change, win));
      const surelyLater = changes.filter((change) => precedes(win, change));
      return {
        ...win,
        surelyUntil: Math.max(win.endedAt, Math.min(...perhapsLater.map(({ endedAt }) => endedAt))),
        perhapsUntil: Math.min(...surelyLater.map(({ answeredAt }) => answeredAt)),
      };
    }),
  );
  return groupBy(holds, ({ value }) => value);
}

/** An owner's commands have an order, unless added partitions have put them in two. */
function precedes(first: Win, second: Win): boolean {
  return first.partition === second.partition ? first.line < second.line : first.answeredAt < second.startedAt;
}

export function* valuesWithTwoOwners(holds: Holds): Generator<string> {
  for (const [value, all] of holds) {
    const [finding] = all.flatMap((held) =>
      all
        .filter((rival) => rival.owner !== held.owner && held.line < rival.line && rival.startedAt < held.surelyUntil)
        .map((rival) => `${value} went to ${rival.owner} by ${rival.id} while ${held.owner} held it by ${held.id}`),
    );
    if (finding) yield finding;
  }
}

/**
 * Every 422 needs another owner who may have held the value then. Without one, the value was kept by a command that
 * failed or by an owner who had moved on. The probes at the end of a run put this question for every value.
 */
export function* claimsHeldInVain(cases: readonly Case[], holds: Holds): Generator<string> {
  for (const { id, order, records, replies } of cases) {
    const [reply] = replies;
    if (order.value === undefined || reply?.status !== 422) continue;
    const askedAt = Math.min(...records.map(({ sentAt }) => sentAt));
    const wasHeld = holds
      .get(order.value.toLowerCase())
      ?.some((hold) => hold.owner !== order.key && hold.endedAt <= reply.decidedAt && askedAt <= hold.perhapsUntil);
    if (!wasHeld) yield `${id} was refused ${order.value}, which no successful command held`;
  }
}
