import { expect, test } from 'vitest';
import { lockSchema } from '../../src/event-store/postgres/migrate.js';
import { scratchDatabase, session, sql } from '../support/postgres.js';
import { postgresStore } from './stores.js';

const END_THE_WAITER = `select pg_terminate_backend(pid, 30000) from pg_stat_activity
  where datname = current_database() and wait_event = 'advisory'`;

test('a start whose connection is lost after the login tries again', async () => {
  const url = await scratchDatabase();
  const rival = await session(url);
  await rival.query('begin');
  await lockSchema(rival);

  const started = postgresStore(url, { connectTimeoutMs: 60_000 })
    .connect(true)
    .then(() => 'started', String);
  await expect.poll(async () => (await sql(url, END_THE_WAITER)).length).toBe(1);
  await rival.query('commit');
  expect(await started).toBe('started');
});
