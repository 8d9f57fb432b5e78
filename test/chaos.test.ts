import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { check } from '../chaos/checker/check.js';
import { BREAKAGES, copyBuild } from '../chaos/harness/build-copy.js';
import { FAULT_KINDS, makePlan } from '../chaos/plan/plan.js';
import { expectToSurvive } from './support/chaos.js';

const UNANSWERED = 'commands without a reply or dead letter';
const DIFFERING = 'ids with differing outcomes';
const TWO_OWNERS = 'values with two owners';
const HELD = 'claims held by failed commands';
const DISORDER = 'keys run out of order';
const RERUNS = 'unexplained reruns';
const UNEARNED = 'unearned outcomes';
const EARLY = 'commands that ran early';
const CANCELLED = 'commands that ran though cancelled';
const FORGOTTEN = 'commands that were parked and never came back';
const DEATHS = 'workers that died unasked';

/** Writes a history step by step, a millisecond apart. */
class Story {
  history = { commands: [], replies: [], deadLetters: [], parked: [], deletedTopics: [], journal: [] };
  now = 0;

  send(id, { partition = 0, replyTo = 'replies', ...order } = {}) {
    const offset = this.history.commands.length;
    const record = { id, delivery: `d${offset}`, partition, offset, sentAt: ++this.now, replyTo };
    if (order.delayMs) record.runAt = this.now + order.delayMs;
    this.history.commands.push({ ...record, order: { key: 'k', behaviour: 'succeed', ...order } });
    return record;
  }

  note(type, fields) {
    this.history.journal.push({ type, ...fields, time: ++this.now });
  }

  start({ id, delivery }, worker = 1, attempt = 1) {
    const run = `r${this.now}`;
    this.note('start', { run, id, delivery, worker, attempt });
    return run;
  }

  run(record, worker, attempt, threw = false) {
    const run = this.start(record, worker, attempt);
    this.note('end', { run, threw });
    return run;
  }

  reply({ id, delivery }, status, run, cancelled) {
    const times = { decidedAt: ++this.now, sentAt: ++this.now };
    this.history.replies.push({ id, delivery, status, run, cancelled, outcome: `${status} ${run}`, ...times });
  }

  deadLetter({ id, delivery }, reason) {
    this.history.deadLetters.push({ id, delivery, reason });
  }

  succeed(record, worker, attempt) {
    this.reply(record, 201, this.run(record, worker, attempt));
  }

  cancel(id, cancelled) {
    this.reply(this.send(`cancel-${id}`, { key: 'cancel', cancels: id }), 201, undefined, cancelled);
  }

  /** Writes to the parking topic. */
  park(kind, epoch, key = 'a') {
    this.history.parked.push({ kind, epoch, key, partition: 1, offset: this.history.parked.length });
  }

  kill(worker) {
    this.note('killed', { worker });
    this.note('exited', { worker, status: 'SIGKILL' });
  }
}

/** Each story is followed by the counts that it must raise, and it must raise no other. */
function stories(table) {
  for (const [name, tell, ...expected] of table) {
    test(name, () => {
      const story = new Story();
      tell(story);
      const raised = Object.entries(check(story.history)).filter(([, found]) => found.length > 0);
      expect(raised.map(([count]) => count)).toEqual(expected);
    });
  }
}

describe('the checker, on answers', () => {
  stories([
    ['finds a command that was never answered', (s) => s.send('a'), UNANSWERED],
    ['finds a duplicate that was never answered', (s) => s.succeed([s.send('a'), s.send('a')][0]), UNANSWERED],
    ['finds a 500 without its dead letter', (s) => s.reply(s.send('a', { behaviour: 'throw' }), 500), UNANSWERED],
    [
      'takes a dead letter for an answer when the reply topic is deleted',
      (s) => {
        s.history.deletedTopics.push('gone');
        s.deadLetter(s.send('a', { replyTo: 'gone' }), 'UndeliverableReply');
      },
    ],
    [
      'does not when the reply topic is there',
      (s) => s.deadLetter(s.send('a'), 'UndeliverableReply'),
      UNANSWERED,
      UNEARNED,
    ],
    [
      'finds a paused worker that answers with its own outcome',
      (s) => {
        const a = s.send('a');
        const stale = s.start(a);
        s.note('paused', { worker: 1 });
        s.succeed(a, 2, 2);
        s.note('resumed', { worker: 1 });
        s.note('end', { run: stale, threw: false });
        s.reply(a, 201, stale);
      },
      DIFFERING,
    ],
    [
      'finds a neighbour that is blamed for a crash',
      (s) => {
        for (const record of [s.send('culprit', { behaviour: 'crash' }), s.send('neighbour', { key: 'other' })]) {
          s.reply(record, 500);
          s.deadLetter(record, 'Failed');
        }
      },
      UNEARNED,
    ],
    ['finds a success that no handler gave', (s) => s.reply(s.send('a'), 201, 'unknown'), UNEARNED],
    ['finds a worker that fell over', (s) => s.note('exited', { worker: 1, status: 1 }), DEATHS],
  ]);
});

describe('the checker, on claims', () => {
  const claim = (s, key, value, more) => s.send(`c${s.now}`, { key, value, ...more });
  stories([
    [
      'finds a value that went to two owners, in different case',
      (s) => {
        s.succeed(claim(s, 'ann', 'x'));
        s.succeed(claim(s, 'bob', 'X'));
      },
      TWO_OWNERS,
    ],
    [
      'accepts a refusal while a value is held, and a new owner once the old one has changed',
      (s) => {
        s.succeed(claim(s, 'ann', 'x'));
        s.reply(claim(s, 'bob', 'x'), 422);
        s.succeed(claim(s, 'ann', 'y'));
        s.succeed(claim(s, 'bob', 'x'));
      },
    ],
    [
      'finds a value that a failed change freed',
      (s) => {
        s.succeed(claim(s, 'ann', 'x'));
        const change = claim(s, 'ann', 'y', { behaviour: 'reject' });
        s.reply(change, 400, s.run(change));
        s.succeed(claim(s, 'bob', 'x'));
      },
      TWO_OWNERS,
    ],
    [
      'finds a value that a failed command kept',
      (s) => {
        const failed = claim(s, 'ann', 'x', { behaviour: 'reject' });
        s.reply(failed, 400, s.run(failed));
        s.reply(claim(s, 'probe', 'x'), 422);
      },
      HELD,
    ],
    [
      'finds an old value that its owner kept',
      (s) => {
        s.succeed(claim(s, 'ann', 'x'));
        s.succeed(claim(s, 'ann', 'y'));
        s.reply(claim(s, 'probe', 'x'), 422);
      },
      HELD,
    ],
  ]);
});

describe('the checker, on order', () => {
  const swapped = (second) => (s) => {
    for (const record of [s.send('a'), s.send('b', second)].reverse()) s.succeed(record);
  };
  const besideHang = (abort) => (s) => {
    const [a, b] = [s.send('a', { behaviour: 'hang-deaf' }), s.send('b')];
    const run = s.start(a);
    if (abort) s.note('aborted', { run });
    s.succeed(b);
    s.reply(a, 504);
    s.deadLetter(a, 'HandlerTimeout');
  };
  stories([
    ['finds two commands of a key that changed places', swapped({}), DISORDER],
    ['accepts that for two keys', swapped({ key: 'other' })],
    ['accepts that for a key that has moved to another partition', swapped({ partition: 1 })],
    ['finds a command that began beside another of its key', besideHang(false), DISORDER],
    ['accepts that once the other is past its time limit', besideHang(true)],
    [
      'accepts reruns in order after a lost worker',
      (s) => {
        const both = [s.send('a'), s.send('b')];
        for (const record of both) s.run(record);
        s.kill(1);
        for (const record of both) s.succeed(record, 2, 2);
      },
    ],
    [
      'finds a rerun behind a later command whose outcome stands',
      (s) => {
        const [a, b] = [s.send('a'), s.send('b')];
        s.run(a);
        const later = s.run(b);
        s.kill(1);
        s.succeed(a, 2, 2);
        s.reply(b, 201, later);
      },
      DISORDER,
    ],
    [
      'finds a command that a lost worker passed over',
      (s) => {
        const both = [s.send('a'), s.send('b')];
        s.run(both[1]);
        s.kill(1);
        for (const record of both) s.succeed(record, 2, 2);
      },
      DISORDER,
    ],
  ]);
});

describe('the checker, on reruns', () => {
  const rerunAfter =
    (between, { threw = false, attempt = 2 } = {}) =>
    (s) => {
      const a = s.send('a');
      s.run(a, 1, 1, threw);
      between(s);
      s.succeed(a, 2, attempt);
    };
  const lateDeath = (s) => {
    s.now += 10_000;
    s.kill(1);
  };
  const starve = (s) => {
    const since = s.now;
    s.now += 10_000;
    s.note('starved', { worker: 1, since });
  };
  const staleStart = (delay) => (s) => {
    const [a, b] = [s.send('a'), s.send('b')];
    s.note('paused', { worker: 1 });
    for (const record of [a, b]) s.succeed(record, 2, 2);
    s.note('resumed', { worker: 1 });
    s.now += delay;
    s.run(a, 1, 1);
  };
  stories([
    ['finds one without a cause', rerunAfter(() => {}), RERUNS],
    ['accepts one after a throw', rerunAfter(() => {}, { threw: true })],
    ['accepts one after the death of its worker', rerunAfter((s) => s.kill(1))],
    ['accepts one after a lost session', rerunAfter((s) => s.note('session-lost', { worker: 1 }))],
    ['finds one that ctx.attempt hides', rerunAfter((s) => s.kill(1), { attempt: 1 }), RERUNS],
    ['does not accept the death of another worker', rerunAfter((s) => s.kill(3)), RERUNS],
    ['does not accept a death long after the handler ended', rerunAfter(lateDeath), RERUNS],
    [
      'does accept it if Redis was away all that time',
      rerunAfter((s) => {
        s.note('redis-away');
        lateDeath(s);
        s.note('redis-back');
      }),
    ],
    ['accepts one after its worker was starved of CPU', rerunAfter(starve)],
    ['accepts a stale start as a paused worker wakes', staleStart(0)],
    ['finds one that comes later', staleStart(1000), DISORDER, RERUNS],
    [
      'does not accept a clean stop',
      rerunAfter((s) => {
        s.note('terminated', { worker: 1 });
        s.note('exited', { worker: 1, status: 0 });
      }),
      RERUNS,
    ],
    [
      'does not accept a death once the outcome stands',
      (s) => {
        const a = s.send('a');
        s.succeed(a);
        s.kill(1);
        s.run(a, 2, 2);
      },
      RERUNS,
    ],
  ]);
});

describe('the checker, on parking', () => {
  const delayedBy = (waitedMs) => (s) => {
    const a = s.send('a', { delayMs: 100 });
    s.now += waitedMs;
    s.succeed(a);
  };
  const swapped = (first, second) => (s) => {
    const both = [s.send('a', first), s.send('b', second)];
    s.now += 100;
    for (const record of both.reverse()) s.succeed(record);
  };
  const cancelling = (cancelled, end) => (s) => {
    const a = s.send('a', { delayMs: 100 });
    s.cancel('a', cancelled);
    s.now += 100;
    end(s, a);
  };
  const parking =
    (...records) =>
    (s) => {
      for (const [kind, epoch] of records) s.park(kind, epoch);
    };
  const [runs, isGone] = [(s, a) => s.succeed(a), (s, a) => s.reply(a, 410)];
  stories([
    ['finds a delayed command that ran before its time', delayedBy(50), EARLY],
    ['accepts one that ran after it', delayedBy(100)],
    ['accepts a command that passed a delayed one of its key', swapped({ delayMs: 50 }, {})],
    ['finds a delayed command that passed an earlier one of its key', swapped({}, { delayMs: 50 }), DISORDER],
    ['accepts a 410 for a cancelled command', cancelling(true, isGone)],
    ['finds a cancelled command that ran', cancelling(true, runs), UNEARNED, CANCELLED],
    ['finds a cancellation that was in time and had no effect', cancelling(false, runs), UNEARNED],
    ['finds a 410 that nobody asked for', (s) => s.reply(s.send('a'), 410), UNEARNED],
    ['finds a parked command without a tombstone', parking(['fence', 0], ['command', 0], ['fence', 2]), FORGOTTEN],
    ['accepts one with a tombstone', parking(['fence', 0], ['command', 0], ['end', 0])],
    ["accepts one that came after its successor's fence", parking(['fence', 0], ['fence', 1], ['command', 0])],
  ]);
});

describe('a plan', () => {
  test('depends on its seed alone', () => {
    expect(makePlan(7, 2400, 12)).toEqual(makePlan(7, 2400, 12));
    expect(makePlan(7, 2400, 12)).not.toEqual(makePlan(8, 2400, 12));
  });

  test.each([1, 2, 3, 4, 5])('has every kind of fault and as many ids as were asked for, with seed %i', (seed) => {
    const { rounds } = makePlan(seed, 2800, 14);
    const commands = rounds.flatMap(({ steady, burst, fault }) => [...steady, ...burst, ...(fault?.commands ?? [])]);
    expect(new Set(commands.filter(({ order }) => !order.cancels).map(({ id }) => id)).size).toBe(2800);
    expect(rounds.flatMap(({ fault }) => fault?.kind ?? []).sort()).toEqual(FAULT_KINDS.plain.toSorted());
  });
});

test.each(Object.keys(BREAKAGES))('the build still has the text that --break %s alters', async (breakage) => {
  const folder = mkdtempSync(join(tmpdir(), 'behest-chaos-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  await expect(copyBuild(folder, breakage)).resolves.toContain(folder);
});

test('the plain workload survives every kind of fault', { timeout: 600_000 }, () =>
  expectToSurvive('plain', ['--seed', '1', '--commands', '3000']),
);
