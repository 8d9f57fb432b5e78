import { expect, test } from 'vitest';
import type { EventStore } from '../../src/event-store/port.js';
import { scratchDatabase, session } from '../support/postgres.js';
import { appending, entry, HOUR_MS, outcome, range } from './samples.js';
import { instanceOf, postgresStore, saveInstance } from './stores.js';

const ROWS = 4000;
const TABLES = ['logs', 'events', 'commands', 'snapshots', 'outbox', 'checkpoints', 'process_instances'];

/** Many tenants, and a log (the first) with one long stream and many short ones. */
const GROW = `
  set session_replication_role = replica;
  update behest.logs set head = 100000 where id = 1;
  create temporary table n as select n from generate_series(1001, 1000 + ${ROWS}) n;
  insert into behest.logs (namespace, tenant) select 'test', n from n;
  insert into behest.events
    select 1, n * 2 + long, case long when 1 then n else 1 end, now(), gen_random_uuid(), 1,
      case long when 1 then 'long' else n::text end, 'type', '1', '1', '', ''
    from n, generate_series(0, 1) long;
  insert into behest.commands select 0, now() + interval '1 day', n, 'test', 'record' from n;
  insert into behest.snapshots select 1, n, 1, 1, '1' from n;
  insert into behest.outbox (namespace, topic, value) select 'test', 'next', n from n;
  insert into behest.checkpoints (subscription, log) select 1, n from n;
  insert into behest.process_instances select 1, 1, n, 1, '1' from n;`;

const ROWS_READ = `
  select t.relname, (t.seq_tup_read + sum(i.idx_tup_read))::int as read
  from pg_stat_user_tables t join pg_stat_user_indexes i using (relid)
  where t.schemaname = 'behest' group by t.relname, t.seq_tup_read`;

/** What a worker does for each command or batch of events. One call at a time, so that one connection plans them all. */
async function work(store: EventStore, round: string): Promise<void> {
  const { subscriptions } = store;
  const view = { name: 'view', tenant: '' };
  const commit = appending('long', {}, { outbox: [entry('one')] });
  await store.commit(commit);
  await store.commit(commit);
  await Promise.all(range(10).map((n) => store.commit(appending(`${round} ${n}`, { tenant: n % 2 ? '' : 'other' }))));
  await Promise.all(range(20).map((n) => store.recorded(`${round} ${n}`)));
  await store.fence(round, 'lost');
  await store.commit(outcome({ id: round }));
  await store.expire();
  for (const stream of ['long', `${round} 1`, 'missing']) {
    await store.readStream('', stream, 0, 10);
    await store.saveSnapshot('', stream, { version: 1, revision: 1, state: '1' });
    await store.snapshot('', stream);
    await store.deleteSnapshot('', stream);
  }
  await store.readAll('', 0, 10);
  await store.readAll('', (await store.head('')) - 1, 1000);
  await store.clearOutbox(await store.outbox(10));
  await subscriptions.register('view', 0);
  await subscriptions.lease(['view'], 'owner', HOUR_MS);
  const [{ position }] = await subscriptions.checkpoints(view);
  await saveInstance(subscriptions, view, position, round, { state: null, position: position + 1 });
  await instanceOf(subscriptions, view, round);
  await subscriptions.nextTimers('view', ['other']);
  await subscriptions.dueInstances(view, HOUR_MS, 10);
  await subscriptions.timersHandled(view);
  await subscriptions.advance(view, position, position + 1);
  await subscriptions.reset({ name: 'view', tenant: 'other' }, 0);
}

test.each(['never', 'empty', 'small', 'grown'])(
  'no statement reads through a table that has grown since its first use (statistics: %s)',
  async (analyzed) => {
    const url = await scratchDatabase();
    const store = postgresStore(url);
    await store.connect(true);
    const admin = await session(url);
    const reach = (stage: string) =>
      stage === analyzed && admin.query(`vacuum analyze ${TABLES.map((table) => `behest.${table}`)}`);
    await admin.query(TABLES.map((table) => `alter table behest.${table} set (autovacuum_enabled = off)`).join(';'));

    await reach('empty');
    await work(store, 'first');
    await reach('small');
    await work(store, 'second');
    await admin.query(GROW);
    await reach('grown');
    await work(store, 'third');

    // A backend reports its counters as it ends.
    await store.close();
    const backends =
      "select from pg_stat_activity where datname = current_database() and application_name = 'behest test'";
    await expect.poll(async () => (await admin.query(backends)).rowCount).toBe(0);
    const { rows } = await admin.query(ROWS_READ);
    expect(rows.find(({ relname }) => relname === 'events').read).toBeGreaterThan(0);
    expect(rows.filter(({ read }) => read > ROWS / 4)).toEqual([]);
  },
);
