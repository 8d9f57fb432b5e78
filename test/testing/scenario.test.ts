import { AssertionError } from 'node:assert';
import { stripVTControlCharacters } from 'node:util';
import { defineAggregate, defineService } from 'behest';
import { scenario } from 'behest/testing';
import { describe, expect, test, vi } from 'vitest';
import { PATIENCE_MS as timeoutMs } from '../support/service.js';
import { Add, Added, AddLater, Clear, Cleared, Counter, Crash, counters, Reserve, reserve } from './counters.js';

const empty = scenario(counters(), { timeoutMs });
const two = empty.given(Counter, 'a', [Added({ by: 2 })]);
const adding = (by) => two.when(Add, { id: 'a', by });

describe('a scenario passes', () => {
  test('on the events, result and state that follow from given events', () =>
    adding(3)
      .thenEvents([Added({ by: 3 })])
      .thenResult({ total: 5 })
      .thenState(Counter, 'a', { total: 5 })
      .thenState(Counter, 'other', { total: 0 }));

  test('on no events', () => adding(0).thenEvents([]));

  test('on events and earlier commands in the order given', () =>
    two
      .givenCommand(Clear, { id: 'a' })
      .given(Counter, 'a', [Added({ by: 10 })])
      .when(Add, { id: 'a', by: 1 })
      .thenEvents([Added({ by: 1 })])
      .thenResult({ total: 11 }));

  test('on one error, by its code or its parts, and on the state that it left alone', () =>
    adding(-1)
      .thenError('negative')
      .thenError({ code: 'negative', field: 'by', status: 400, detail: 'it can only grow' })
      .thenFailure()
      .thenState(Counter, 'a', { total: 2 }));

  test('on several errors', () => empty.when(Add, {}).thenErrors([{ field: 'id' }, 'InvalidField']));

  test('on a failure that is no refusal', () => empty.when(Crash, {}).thenFailure().thenError('Failed'));

  test('on a duplicate, which stores nothing', () =>
    empty
      .givenCommand(Add, { id: 'a', by: 1 }, { id: 'once' })
      .when(Add, { id: 'a', by: 1 }, { id: 'once' })
      .thenEvents([])
      .thenResult({ total: 1 }));

  test("on a follow-up's effect, whose events are not the command's", () =>
    two.when(AddLater, { id: 'a', by: 1 }).thenEvents([]).thenState(Counter, 'a', { total: 3 }));

  test('on a service without events, whose claims it keeps', async () => {
    const plain = scenario(defineService({ identity: { domain: 'a', context: 'b' }, handlers: [reserve] }), {
      timeoutMs,
    });
    await plain.when(Reserve, { name: 'kim' }).thenResult(null).thenEvents([]);
    await plain.givenCommand(Reserve, { name: 'kim' }).when(Reserve, { name: 'kim' }).thenError('AlreadyTaken');
  });

  test("on one tenant's events", () =>
    scenario(counters(undefined, { tenant: (command) => command.meta_data.shop }), { timeoutMs, tenant: 'north' })
      .given(Counter, 'a', [Added({ by: 2 })])
      .when(Add, { id: 'a', by: 1 }, { metadata: { shop: 'north' } })
      .thenEvents([Added({ by: 1 })])
      .thenState(Counter, 'a', { total: 3 }));

  test('without running event handlers', async () => {
    const run = vi.fn();
    await scenario(counters(run), { timeoutMs })
      .given(Counter, 'a', [Cleared({})])
      .when(Clear, { id: 'a' })
      .thenEvents([Cleared({})]);
    expect(run).not.toHaveBeenCalled();
  });
});

describe('a scenario fails, and says why,', () => {
  test.each([
    ['on other data', () => adding(3).thenEvents([Added({ by: 4 })]), /^add gave other events.*\+ +by: 3.*- +by: 4/s],
    ['on an event too many', () => adding(3).thenEvents([]), /\+ +type: 'added'/],
    ['on a missing event', () => adding(3).thenEvents([Added({ by: 3 }), Cleared({})]), /- +type: 'cleared'/],
    ['on an expected event that fits no schema', () => adding(3).thenEvents([Added({ by: '3' })]), /- +by: '3'/],
    ['on another result', () => adding(3).thenResult({ total: 6 }), /another result.*\+ +total: 5.*- +total: 6/s],
    ['on another state', () => adding(3).thenState(Counter, 'a', { total: 2 }), /the counter "a".*\+ +total: 5/s],
    ['on a later expectation', () => adding(3).thenResult({ total: 5 }).thenEvents([]), /other events/],
    ['on a refusal, for no events', () => adding(-1).thenEvents([]), /succeeded.*400 negative: by: it can only grow/s],
    ['on a refusal, for a state', () => adding(-1).thenState(Counter, 'a', { total: 2 }), /should have succeeded/],
    ['on a 500, with its cause', () => empty.when(Crash, {}).thenResult(null), /500 Failed.*the disk is on fire/s],
    ['on a 500, for an error', () => empty.when(Crash, {}).thenError('negative'), /on fire.*\+ +code: 'Failed'/s],
    ['on a success, for an error', () => adding(1).thenError('negative'), /succeeded with the events added/],
    ['on a success, for any failure', () => adding(0).thenFailure(), /should have failed.*no events/],
    ['on another code', () => adding(-1).thenError('closed'), /\+ +code: 'negative'.*- +code: 'closed'/s],
    ['on another field', () => adding(-1).thenError({ field: 'id' }), /\+ +field: 'by'.*- +field: 'id'/s],
    ['on a misspelt part', () => adding(-1).thenError({ feild: 'by' }), /- +feild: 'by'/],
    ['on two errors, for one', () => empty.when(Add, {}).thenError('InvalidField'), /\+ +field: 'by'/],
    ['on one error, for two', () => adding(-1).thenErrors(['negative', 'odd']), /- +code: 'odd'/],
    [
      'on an earlier command that is refused',
      () => empty.givenCommand(Add, { id: 'a', by: -1 }).when(Crash, {}).thenFailure(),
      /^the earlier command add should have succeeded/,
    ],
  ])('%s', async (_, run, message) => {
    const error = await run().catch((thrown) => thrown);
    expect(error).toBeInstanceOf(AssertionError);
    expect(stripVTControlCharacters(error.message)).toMatch(message);
    expect(error.message).not.toMatch(/- expected.*- expected/s);
    const [firstFrame] = error.stack.split(error.message)[1].trim().split('\n');
    if (!error.message.startsWith('the earlier')) expect(firstFrame).toContain('scenario.test.ts');
  });

  test('with both values, for a runner that draws its own difference', () =>
    expect(adding(3).thenResult({ total: 6 })).rejects.toMatchObject({ actual: { total: 5 }, expected: { total: 6 } }));

  test('on a given event that does not fit its schema', async () => {
    const given = empty.given(Counter, 'a', [Added({ by: 'two' })]);
    await expect(given.when(Crash, {}).thenFailure()).rejects.toThrow('the event added does not fit its schema: by');
  });

  test("on an aggregate that is not the service's", () => {
    const other = defineAggregate('other', { events: [Added], initial: 0, evolve: () => 0 });
    expect(() => empty.given(other, 'a', [])).toThrow(/the aggregate must be one that the service's handlers use/);
  });

  test('on an expectation that comes too late to be checked', async () => {
    const ran = adding(3).thenResult({ total: 5 });
    await ran;
    expect(() => ran.thenFailure()).toThrow('this scenario has run');
  });
});
