import type { Sql } from '../../definition/sql.js';
import { normalizeId } from '../../protocol/command-id.js';
import type { EventHeading, EventSearch } from '../admin-port.js';
import { fromStored, toStored } from './statements.js';

/** An index on these ids would slow every commit, so the log is searched, in steps that each end soon. */
const WINDOW = 20_000;

const LOGS = `select id, tenant, head::float8 from behest.logs
  where namespace = $1 and tenant = coalesce($2, tenant) order by id`;
const IN_WINDOW = 'from behest.events where log = $1 and position > $2 and position <= $3';
const ANY_SINCE = `select ${IN_WINDOW} and time >= to_timestamp($4::float8 / 1000) limit 1`;
// Events have the ids as their command spelt them. $5 has the UUIDs, which have several spellings, and $4 the other ids.
const RELATED = `select id, type, stream, version::float8, position::float8,
    round(extract(epoch from time) * 1000)::float8 as time, correlation_id as "correlationId", causation_id as "causationId"
  ${IN_WINDOW} and (correlation_id = any($4::text[]) or causation_id = any($4) or id::text = any($5::text[])
    or lower(btrim(correlation_id, '{}') collate "C") = any($5) or lower(btrim(causation_id, '{}') collate "C") = any($5))
  order by events.position desc`;

/** The events that have one of the ids as their own, as their correlation id or as their cause. Each log's newest come first. */
export async function* relatedEvents(sql: Sql, namespace: string, search: EventSearch): AsyncGenerator<EventHeading> {
  const { since, onProgress } = search;
  const ids = search.ids.map(normalizeId);
  if (ids.length === 0) return;
  const isUuid = (id: string): boolean => normalizeId(`{${id}}`) === id;
  const sought = [ids.filter((id) => !isUuid(id)).map(toStored), ids.filter(isUuid)];
  const only = search.tenant === undefined ? null : toStored(search.tenant);
  const logs = (await sql.query<{ id: string; tenant: string; head: number }>(LOGS, [namespace, only])).rows;
  const total = logs.reduce((sum, { head }) => sum + head, 0);
  let done = 0;
  for (const log of logs) {
    for (let end = log.head; end > 0; end -= WINDOW) {
      const window = [log.id, end - WINDOW, end];
      if (since !== undefined && (await sql.query(ANY_SINCE, [...window, since])).rowCount === 0) break;
      for (const row of (await sql.query<EventHeading>(RELATED, [...window, ...sought])).rows) {
        if (row.time < (since ?? 0)) continue;
        const [tenant, type, stream] = [fromStored(log.tenant), fromStored(row.type), fromStored(row.stream)];
        const [correlationId, causationId] = [fromStored(row.correlationId), fromStored(row.causationId)];
        yield { ...row, tenant, type, stream, correlationId, causationId };
      }
      onProgress(done + log.head - Math.max(0, end - WINDOW), total);
    }
    done += log.head;
  }
}
