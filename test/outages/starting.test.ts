import { expect, test } from 'vitest';
import { deploy } from '../support/deployment.js';
import { ownRedis } from '../support/redis-server.js';

const PASSWORD = 'right-s3cret';

test('a Redis that may evict or forget is reported at start, and a durable one is not', async () => {
  const redis = await ownRedis();
  const group = await deploy({ redisUrl: redis.url });
  const warningsAtStart = async () => {
    const worker = await group.start('a');
    await worker.end('SIGTERM');
    return worker.logged('Redis').map(({ level, msg }) => `${level}: ${msg}`);
  };
  expect(await warningsAtStart()).toEqual([]);
  await redis.call('CONFIG', 'SET', 'maxmemory-policy', 'volatile-lru', 'appendonly', 'no');
  expect(await warningsAtStart()).toEqual([
    expect.stringMatching(/^warn: .*volatile-lru.*set maxmemory-policy noeviction/),
    expect.stringMatching(/^warn: .*set appendonly yes/),
  ]);
});

test('a wrong Redis or Kafka setting is a clear error that shows no secret, and the process ends by itself', async () => {
  const [redis, gone] = await Promise.all([ownRedis({ requirepass: PASSWORD }), ownRedis()]);
  await gone.kill();
  const group = await deploy({ redisUrl: redis.url });
  const [here, nowhere] = [redis, gone].map(({ port }) => `127.0.0.1:${port}`);
  const login = 'check the user, password and database in REDIS_URL';
  const cases = [
    [{ redisUrl: `redis://:wrong-s3cret@${here}` }, `Redis at ${here} \\(WRONGPASS.*${login}`],
    [{ redisUrl: `redis://nobody:${PASSWORD}@${here}` }, `Redis at ${here} \\(WRONGPASS.*${login}`],
    [{ redisUrl: `redis://${here}` }, `Redis at ${here} \\(NOAUTH.*${login}`],
    [{ redisUrl: `${redis.url}/99` }, `Redis at ${here} .*DB index.*${login}`],
    [{ redisUrl: `${redis.url}/orders` }, `Redis at ${here} .*not an integer.*${login}`],
    [
      { redisUrl: `redis://:${PASSWORD}@${nowhere}`, connectTimeoutMs: 2000 },
      `Redis at ${nowhere} .*ECONNREFUSED.*REDIS_URL`,
    ],
    [{ brokers: [nowhere], redisUrl: `${redis.url}/3`, connectTimeoutMs: 3000 }, `Kafka.*${nowhere}.*KAFKA_BROKERS`],
  ] as const;
  for (const [options, error] of cases) {
    const worker = group.launch('wrong', options);
    expect.soft(await worker.started, error).toBe(false);
    expect.soft(await worker.end('SIGKILL'), error).toBe(2);
    expect.soft(worker.stderr).toMatch(new RegExp(error));
    expect.soft(worker.stderr).not.toContain('s3cret');
  }
  expect(await redis.call('INFO', 'keyspace')).not.toContain('db0');

  await group.start('right', { redisUrl: `${redis.url}/3` });
  expect(await redis.call('INFO', 'keyspace')).toMatch(/^# Keyspace\s+db3:/);
});
