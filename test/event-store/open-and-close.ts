// Run as a process that must end by itself. It closes its one good store when its input ends, and never the others.
import { rejects } from 'node:assert/strict';
import { once } from 'node:events';
import { PostgresStore } from '../../src/event-store/postgres/postgres-store.js';
import { createLog } from '../../src/telemetry/log.js';
import { HOUR_MS } from './samples.js';

const [good, wrongPassword, ...unreachable] = process.argv.slice(2);
const storeAt = (url: string, connectTimeoutMs: number) =>
  new PostgresStore({ url, namespace: 'test', connectTimeoutMs, connections: 2, log: createLog('silent') });

await rejects(storeAt(wrongPassword, HOUR_MS).connect(true));
await Promise.all(unreachable.map((url) => rejects(storeAt(url, 100).connect(true))));

const store = storeAt(good, HOUR_MS);
await store.connect(true);
await Promise.all([store.head(''), store.head(''), store.begin(HOUR_MS), new Promise((tell) => store.watch(tell))]);
console.log('busy');
await once(process.stdin.resume(), 'end');

const waiting = [store.head(''), store.sql.query('select 1')].map((call) => rejects(call));
await store.close();
await Promise.all(waiting);
