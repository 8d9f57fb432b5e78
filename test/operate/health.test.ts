// behest status and behest doctor.
import { afterAll, describe, expect, test } from 'vitest';
import { releasePorts, reservePort } from '../../scripts/stack/ports.js';
import { examine } from '../../src/operations/doctor/examine.js';
import { Examination } from '../../src/operations/doctor/finding.js';
import { judgeReplication } from '../../src/operations/doctor/kafka.js';
import { readStatus } from '../../src/operations/status.js';
import { append, sourcedSuite, stopped } from '../sourcing/sourced-suite.js';
import { projecting } from '../sourcing/tally.mjs';
import { kcat, PlainKafka } from '../support/kafka.js';
import { scratchDatabase, sql } from '../support/postgres.js';
import { ownRedis } from '../support/redis-server.js';
import { operator } from './operator.js';
import { SPECS } from './service.mjs';

const database = sourcedSuite();
const kafka = new PlainKafka();
afterAll(() => kafka.close());

const breaks = (event) => {
  if (event.data.amount === 13) throw new Error('unlucky');
};
const app = database.serve('servers', { ...SPECS.sourced(), subscriptions: [projecting('totals', breaks)] });
const ops = operator(app, 'subscribed', database.url);
const statusOf = (options = {}, maxLag?: number) => ops.withConnections((at) => readStatus(at, maxLag), options);
const levels = (findings, subject: string) =>
  Object.fromEntries(findings.filter((at) => at.subject === subject).map(({ check, level }) => [check, level]));

describe('doctor', () => {
  test('passes a working deployment, with warnings that --strict counts', async () => {
    const [usual, strict] = await Promise.all([ops.run('doctor'), ops.onTerminal('doctor', ['--strict'])]);
    expect(usual).toMatchObject({ code: 0, lines: [{ ok: true }] });
    const { checks } = usual.lines[0];
    expect(levels(checks, app.topic)).toEqual({ topic: 'ok', replication: 'warn', retention: 'warn' });
    const parking = { topic: 'ok', replication: 'warn', compaction: 'ok', size: 'ok' };
    expect(levels(checks, `${app.namespace}.parked`)).toEqual(parking);
    expect(levels(checks, 'PostgreSQL')).toMatchObject({ migrations: 'ok', writing: 'ok', clock: 'ok' });
    expect(strict.code).toBe(2);
    expect(strict.stdout).toMatch(/^warn .* retention +commands are kept for 7d, and ids for 1d.*\n +Remedy: Raise /m);
  });

  test('finds each unsafe setting, and changes nothing', async () => {
    const [compacted, brief, sized, redis, empty] = await Promise.all([
      kafka.createTopic({ config: { 'cleanup.policy': 'compact' } }),
      kafka.createTopic({ config: { 'retention.ms': '60000' } }),
      kafka.createTopic({ config: { 'retention.ms': '86400000', 'retention.bytes': '1000000' } }),
      ownRedis({ appendonly: 'no', appendfsync: 'no', 'maxmemory-policy': 'allkeys-lru', maxmemory: '1' }),
      scratchDatabase(),
    ]);
    await sql(empty, `alter database ${new URL(empty).pathname.slice(1)} set default_transaction_read_only = on`);
    const missing = app.topicName();
    const servers = { redisUrl: redis.url, databaseUrl: empty, databaseConnections: 100_000 };
    const found = await ops.withConnections(examine, {
      ...servers,
      topic: [missing, compacted, sized],
      deadLetterTopic: brief,
    });
    expect([missing, compacted, sized, brief, 'Redis', 'PostgreSQL'].map((of) => levels(found, of))).toMatchObject([
      { topic: 'fail' },
      { retention: 'fail' },
      { retention: 'warn' },
      { retention: 'warn' },
      { connection: 'ok', persistence: 'fail', eviction: 'fail', memory: 'fail', fsync: 'warn' },
      { connection: 'ok', migrations: 'fail', writing: 'fail', connections: 'warn' },
    ]);
    expect(found.filter(({ level, remedy }) => level !== 'ok' && !remedy)).toEqual([]);
    expect(await (await kafka.admin()).listTopics()).not.toContain(missing);
  });

  test('says what is wrong with the parking topic', async () => {
    const examined = async (config?: Record<string, string>, partitions = 3, options = {}) => {
      const namespace = app.topicName();
      if (config) await kafka.createTopic({ topic: `${namespace}.parked`, partitions, config });
      const found = await ops.withConnections(examine, { namespace, topic: app.topic, ...options });
      const own = found.filter(({ subject }) => subject === `${namespace}.parked`);
      return Object.fromEntries(own.map(({ check, level, remedy }) => [check, `${level} ${remedy}`]));
    };
    const compact = { 'cleanup.policy': 'compact' };
    const cases = [examined(), examined(undefined, 0, { parking: 'off' }), examined({}), examined(compact, 2)];
    expect(await Promise.all(cases)).toMatchObject([
      { topic: 'warn Create it with 3 partitions and cleanup.policy=compact' },
      { topic: 'ok undefined' },
      { topic: 'fail Set it to exactly compact' },
      {
        topic: 'warn Add partitions to it',
        compaction: 'warn Set min.compaction.lag.ms=3600000',
        size: expect.stringContaining('warn Raise max.message.bytes'),
      },
    ]);
  });

  test('sizes the parking topic for a command topic that a worker has yet to create', async () => {
    const remedyWith = async (partitions: number, existing: string[] = []) => {
      const namespace = app.topicName();
      const found = await ops.withConnections(examine, {
        namespace,
        topic: [...existing, app.topicName()],
        partitions,
      });
      return found.find(({ subject }) => subject === `${namespace}.parked`).remedy;
    };
    // The service's own topic has 2 partitions.
    expect(await Promise.all([remedyWith(12), remedyWith(5, [app.topic]), remedyWith(1, [app.topic])])).toEqual(
      [13, 6, 3].map((needed) => `Create it with ${needed} partitions and cleanup.policy=compact`),
    );
  });

  test('passes a safe Redis, and does not vouch for one that will not tell', async () => {
    const redis = await ownRedis();
    // A group that has used no other Redis.
    const unused = { redisUrl: redis.url, namespace: `${app.namespace}.unused`, topic: app.topic };
    const examined = async () => Object.values(levels(await ops.withConnections(examine, unused), 'Redis'));
    expect(await examined()).toEqual(Array(9).fill('ok'));
    await statusOf({ redisUrl: redis.url });
    expect(await redis.call('DBSIZE')).toBe(0);
    await redis.call('ACL', 'SETUSER', 'default', '-config');
    expect(await examined()).toEqual(['ok', 'ok', 'ok', 'ok', 'ok', 'warn', 'ok', 'ok', 'ok']);
    await redis.call('ACL', 'SETUSER', 'default', '-zadd');
    const lacking = { check: 'parking', level: 'warn', remedy: expect.stringContaining('Give it +zadd') };
    expect(await ops.withConnections(examine, unused)).toContainEqual(expect.objectContaining(lacking));
  });

  test('and status name every server that is away, and no password', async ({ onTestFinished }) => {
    const closed = `127.0.0.1:${await reservePort(app.namespace)}`;
    onTestFinished(() => releasePorts(app.namespace));
    const away = {
      KAFKA_BROKERS: closed,
      REDIS_URL: `redis://:hunter2@${closed}`,
      DATABASE_URL: `postgres://kim:hunter2@${closed}/a`,
      BEHEST_CONNECT_TIMEOUT_MS: '100',
    };
    const both = await Promise.all([ops.run('doctor', [], away), ops.run('status', [], away)]);
    const failed = (subject: string) => ({ subject, check: 'connection', level: 'fail' });
    expect(both).toMatchObject([
      { code: 2, lines: [{ checks: [failed('Kafka'), failed('Redis'), failed('PostgreSQL')] }] },
      { code: 2, lines: [{ problems: { length: 3 } }] },
    ]);
    expect(JSON.stringify(both)).not.toContain('hunter2');
  });

  test.each([
    ['ok', 3, 3, '2'],
    ['warn', 3, 3, '1'],
    ['warn', 3, 3, '3'],
    ['warn', 3, 2, '2'],
    ['fail', 3, 1, '2'],
  ])('says %s to %i replicas with %i in sync and min.insync.replicas=%s', (level, replicas, inSync, least) => {
    const config = new Map([['min.insync.replicas', least]]);
    expect(judgeReplication({ partitions: [{ led: true, replicas, inSync }], config }).level).toBe(level);
  });

  test.each([
    ['ok', 0],
    ['warn', 600_000],
    ['fail', -7_200_000],
  ])('says %s to a clock that is %i ms ahead', async (level, ahead) => {
    const compare = async (at) => {
      const exam = new Examination(at, 'Redis');
      await exam.compareClocks(async () => [Date.now() + ahead]);
      return exam.findings;
    };
    expect(await ops.withConnections(compare, { clockSkewMs: 3_600_000 })).toMatchObject([{ level }]);
  });
});

// These tests build on each other.
describe('status', () => {
  const joins = () => app.logs.filter((line) => line.includes('joined the group')).length;

  test('shows members, partitions and subscriptions, and does not join the group', async () => {
    await app.ask(app.envelope('add', { data: { tally: 'a' }, meta_data: { consistency: ['totals'] } }), {
      partition: 1,
    });
    await app.ask(app.envelope('nobody'), { partition: 1 });
    await expect.poll(async () => (await statusOf()).lag).toBe(0);
    const before = joins();
    const [json, readable] = await Promise.all([ops.onTerminal('status', ['--json']), ops.onTerminal('status')]);
    const { members, ...status } = JSON.parse(json.stdout);
    expect(members).toMatchObject([{ partitions: 2 }]);
    expect(status).toMatchObject({
      state: 'Stable',
      partitions: [{ lag: 0 }, { partition: 1, member: members[0].id, committed: 2, end: 2, lag: 0 }],
      dead_letters: 1,
      subscriptions: [{ name: 'totals', state: 'running', lag: 0 }],
      problems: [],
    });
    expect(readable.code).toBe(0);
    expect(readable.stdout).toMatch(
      /: Stable, 1 worker, lag 0, 1 dead letter\n[\s\S]*commands +1 +1 +2 +2 +0 +-\n[\s\S]*No problems\n$/,
    );
    expect(joins()).toBe(before);
  });

  test('finds a stopped subscription, and partitions that nobody reads', async () => {
    await append(app.worker, 'a', 13);
    await stopped(app.worker, 'totals');
    const unread = await kafka.createTopic();
    expect((await statusOf({ topic: [app.topic, unread] })).problems.sort()).toEqual([
      `no worker reads ${unread} partition 0`,
      'the subscription totals has stopped',
    ]);
  });

  test('finds a group without workers, its lag, records that were lost and a batch that cannot be read', async () => {
    await app.worker.stop();
    const value = JSON.stringify(app.envelope('plain'));
    await kafka.send(
      app.topic,
      [1, 2, 3].map(() => ({ partition: 1, value, timestamp: String(Date.now() - 600_000) })),
    );
    await kafka.deleteRecords(app.topic, 3, 1);
    const { code, lines } = await ops.run('status', ['--max-lag', '1']);
    expect(code).toBe(2);
    expect(lines[0].partitions[1]).toMatchObject({ member: null, committed: 2, end: 5, lag: 2 });
    expect(lines[0].partitions[1].waiting_ms).toBeGreaterThanOrEqual(600_000);
    expect(lines[0].problems).toEqual(
      expect.arrayContaining([
        `no worker is in the group ${app.namespace}`,
        `Kafka deleted offsets 2 to 2 of ${app.topic} partition 1 before they were committed`,
        'the lag is 2, past 1',
      ]),
    );

    await kcat(['-P', '-t', app.topic, '-p', '0', '-z', 'gzip'], 'a'.repeat(100_000));
    expect((await statusOf({ maxBatchBytes: 1000 })).problems.join()).toContain('partition 0 cannot be read');
  });
});
